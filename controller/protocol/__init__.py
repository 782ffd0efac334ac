"""What is said on MQTT and to the board: the events that come in, and the payloads that go out."""

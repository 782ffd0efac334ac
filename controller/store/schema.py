"""The store's format. A released migration is never edited: a change of format is a new one at the end."""

APPLICATION_ID = 0x4348524D
"""The SQLite application id that identifies a chargeroom store."""


def _battery_in_format_4(old: str) -> str:
    """Return an SQL expression that converts a battery's JSON from store format 3 to format 4.

    `old` is the SQL expression for the old JSON. The result is part of a migration.
    """

    def field(name: str) -> str:
        return f"json_extract({old}, '$.{name}')"

    def flag(name: str, default: int = 0) -> str:
        return f"json(CASE WHEN coalesce({field(name)}, {default}) THEN 'true' ELSE 'false' END)"

    return f"""json_set(
        json_remove(
            {old}, '$.charger', '$.truck', '$.handout', '$.left',
            '$.labelled', '$.guessed', '$.traced', '$.type_guessed', '$.announced', '$.seen_swap',
            '$.evidence', '$.doubt', '$.skipped_s', '$.equalising'
        ),
        '$.progress', json(CASE
            WHEN {field("stage")} IN ('on_truck', 'resting', 'ready') THEN json_object('state', 'full')
            WHEN {field("stage")} = 'doubtful' AND {field("doubt")} IS NULL
                THEN json_object('state', 'full_of_unknown_type')
            ELSE json_patch('{{}}', json_object(
                'state', 'unproven', 'evidence', {field("evidence")}, 'doubt', {field("doubt")},
                'skipped_s', {field("skipped_s")}, 'equalising', {flag("equalising")}
            ))
        END),
        '$.location', json(CASE
            WHEN {field("stage")} = 'on_truck' THEN json_object(
                'at', 'truck', 'truck', {field("truck")}, 'handout', {field("handout")}
            )
            WHEN {field("charger")} IS NOT NULL
                THEN json_object('at', 'charger', 'charger', {field("charger")})
            ELSE json_object('at', 'rack', 'left', {field("left")})
        END),
        '$.identity', json_object(
            'labelled', {flag("labelled")},
            'certainty', CASE
                WHEN {field("guessed")} AND {field("traced")} THEN 'traced'
                WHEN {field("guessed")} THEN 'guessed'
                ELSE 'known'
            END,
            'type_guessed', {flag("type_guessed")},
            'announced', {flag("announced", 1)},
            'seen_swap', {field("seen_swap")}
        )
    )"""


MIGRATIONS = (
    """
    CREATE TABLE state (
        part TEXT NOT NULL, key TEXT NOT NULL, json TEXT NOT NULL, UNIQUE (part, key)
    );
    CREATE TABLE events (
        kind TEXT NOT NULL, id TEXT NOT NULL, time REAL NOT NULL, reply TEXT NOT NULL, UNIQUE (kind, id)
    );
    CREATE TABLE swaps (time REAL NOT NULL, type TEXT NOT NULL, battery TEXT, truck TEXT, soc REAL);
    CREATE TABLE waits (time REAL NOT NULL, since REAL NOT NULL, type TEXT NOT NULL, truck TEXT);
    CREATE TABLE wrong_picks (
        time REAL NOT NULL, type TEXT NOT NULL, battery TEXT NOT NULL, advised TEXT, truck TEXT,
        rested INTEGER NOT NULL
    );
    CREATE TABLE charges (
        time REAL NOT NULL, started REAL NOT NULL, emptied REAL NOT NULL, type TEXT NOT NULL,
        battery TEXT NOT NULL, charger TEXT NOT NULL, completed INTEGER NOT NULL,
        from_empty INTEGER NOT NULL, hourly_kwh TEXT NOT NULL, metered INTEGER NOT NULL
    );
    CREATE TABLE usage (
        time REAL NOT NULL, charger TEXT NOT NULL, type TEXT, grid_kwh REAL NOT NULL,
        solar_kwh REAL NOT NULL, grid_cost REAL NOT NULL, solar_cost REAL NOT NULL, metered INTEGER NOT NULL
    );
    CREATE TABLE slots (
        time REAL NOT NULL, watched_s REAL NOT NULL, grid_price REAL NOT NULL, solar_price REAL NOT NULL,
        solar_kw REAL, building_kw REAL, grid_kw REAL NOT NULL
    );
    CREATE INDEX swaps_by_time ON swaps (time);
    CREATE INDEX waits_by_time ON waits (time);
    CREATE INDEX wrong_picks_by_time ON wrong_picks (time);
    CREATE INDEX charges_by_time ON charges (time);
    CREATE INDEX usage_by_time ON usage (time);
    CREATE INDEX slots_by_time ON slots (time);
    """,
    # Format 2 keeps the evidence of each charge. One that has begun is credited with what it has had, on
    # hearsay. SQL cannot know the profile, so three hours stand for a whole charge.
    """
    ALTER TABLE swaps ADD COLUMN reported INTEGER NOT NULL DEFAULT 1;
    UPDATE state SET part = 'charger', json = json_set(
        json_remove(json, '$.stranger_since', '$.unaided'),
        '$.unknown_since', json_extract(json, '$.stranger_since'),
        '$.found_on', json(CASE WHEN json_extract(json, '$.unaided') THEN 'true' ELSE 'false' END)
    ) WHERE part = 'bay' AND json_valid(json);
    UPDATE state SET part = 'charger' WHERE part = 'bay';
    UPDATE state SET json = json_set(json, '$.evidence', json_object(
        'began_at', json_extract(json, '$.since'),
        'flowing_s', max(0, coalesce(
            (SELECT CAST(json AS REAL) FROM state WHERE part = 'single' AND key = 'written')
            - (SELECT max(json_extract(own.json, '$.since'), json_extract(state.json, '$.since'))
               FROM state AS own
               WHERE own.part = 'charger' AND own.key = json_extract(state.json, '$.charger')
               AND json_valid(own.json)),
            0
        ))
    )) WHERE CASE WHEN part = 'battery' AND json_valid(json) THEN
        json_extract(json, '$.stage') = 'charging'
    END;
    UPDATE state SET json = json_set(json, '$.evidence.hearsay', min(
        1,
        (json_extract(json, '$.skipped_s') + coalesce(json_extract(json, '$.evidence.flowing_s'), 0)) / 10800
    )) WHERE CASE WHEN part = 'battery' AND json_valid(json) THEN
        json_extract(json, '$.stage') IN ('waiting', 'on_charger', 'charging')
        AND json_extract(json, '$.skipped_s') IS NOT NULL
    END;
    UPDATE state SET json = json_set(json, '$.marks', json((
        SELECT json_group_object(mark.key, json_set(
            json_remove(mark.value, '$.counter_kwh', '$.power_kw'),
            '$.counter', json_object(
                'kwh', json_extract(mark.value, '$.counter_kwh'),
                'moved_at', json_extract(mark.value, '$.time')
            )
        )) FROM json_each(state.json, '$.marks') AS mark
    ))) WHERE part = 'single' AND key = 'ledger' AND json_valid(json);
    """,
    # Format 3 keeps what happened besides swaps, waits and charges.
    """
    CREATE TABLE happenings (
        time REAL NOT NULL, kind TEXT NOT NULL, code TEXT, type TEXT, battery TEXT, truck TEXT, charger TEXT,
        facts TEXT NOT NULL
    );
    CREATE INDEX happenings_by_time ON happenings (time);
    CREATE INDEX waits_by_since ON waits (since);
    """,
    # Format 4 groups a battery's location, identity and progress, also in the swaps that can be undone.
    f"""
    UPDATE state SET json = {_battery_in_format_4("json")} WHERE part = 'battery' AND json_valid(json);
    UPDATE state SET json = json_set(json, '$.changes', json((
        SELECT json_group_array(json((
            SELECT json_group_array(json(
                CASE WHEN battery.type = 'object' THEN {_battery_in_format_4("battery.value")} END
            )) FROM json_each(state.json, pair.fullkey) AS battery
        ))) FROM json_each(state.json, '$.changes') AS pair
    ))) WHERE part = 'swap' AND json_valid(json);
    CREATE TABLE truck_charges (
        time REAL NOT NULL, plugged_at REAL NOT NULL, needed_at REAL, started REAL, type TEXT NOT NULL,
        charger TEXT NOT NULL, truck TEXT, top_up INTEGER NOT NULL, completed INTEGER NOT NULL,
        charging_s REAL, energy_kwh REAL NOT NULL, metered INTEGER NOT NULL
    );
    CREATE INDEX truck_charges_by_time ON truck_charges (time);
    """,
)

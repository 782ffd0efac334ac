"""Compare currencies, of which a file may give only a sign that several share."""

ANY_DOLLAR = "$"
"""Stands in for the ISO code where prices are marked only with a dollar sign."""
_DOLLARS = "USD CAD AUD NZD SGD HKD TWD BBD BMD BND BSD BZD FJD GYD JMD KYD LRD NAD SBD SRD TTD XCD"
_PESOS_AND_OTHERS = "MXN ARS CLP COP CUP DOP UYU BRL NIO CVE MOP TOP WST"
_WITH_A_DOLLAR_SIGN = frozenset((ANY_DOLLAR, *_DOLLARS.split(), *_PESOS_AND_OTHERS.split()))


def may_be_the_same(one: str, other: str) -> bool:
    """Whether two ISO currency codes are equal, or one is `$` and the other a currency with that sign."""
    return {one, other} <= _WITH_A_DOLLAR_SIGN if ANY_DOLLAR in (one, other) else one == other

import json
from collections import Counter

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from spinsense import InputError
from spinsense.experiments.counts import read_counts

WANTED = {0b0001: 3, 0b0110: 2, 0b1100: 1}
FORMS = [
    '{"0001": 3, "0110": 2, "1100": 1}',
    '{"00 01": "3", "01 10": 2.0, "11 00": 1, "00 00": 0}',
    '{"0x1": 3, "0X6": 2, "0xC": 1}',
    '{"0001": 1, "0001": 2, "0110": 2, "1100": 1}',
    '{"shots": 6, "counts": {"0001": 3, "0110": 2, "1100": 1}}',
    '["0001", "0110", "0001", "1100", "0110", "0001"]',
    "0001,3\n0110,2\n1100,1",
    "Run 7 of the device\n\nBitstring;Count\n0001;3\n0110;2,0\n;\n1100;1\n",
    'count\toutcome\r\n3\t"0001"\r\n2\t"0110"\r\n1\t"1100"\r\n',
    'sep=,\nbits,n,\n="0001",3,\n\'0110,2,\n1100,1,\n',
    "0001 3\n0110 2\n1100 1\n",
    ",bitstring,count,note\n0,0001,3,fine\n1,0110,2,fine\n2,1100,1,odd\n",
    "0001,1\n0110,2\n0001,1\n1100,1\n0001,1\n",
    "shot\n0001\n0110\n0001\n1100\n0110\n0001\n",
    "# from the lab\n00 01\n01 10\n00 01\n11 00\n01 10\n00 01\n",
    "0x1\n0x6\n0x1\n0xc\n0x6\n0x1\n",
]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("text", FORMS)
def test_every_form_gives_the_same_counts(text, encoding, write):
    assert read_counts(write(text.encode(encoding), "counts"), 4) == WANTED


def test_the_opposite_bit_order():
    assert read_counts({"1000": 3, "0110": 2, "0x3": 1}, 4, "reversed") == WANTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"001": 3}', "4 bits; got '001, which has 3'"),
        ('{"0x10": 3}', "4 bits"),
        ('{"0001": -3}', "not negative; got -3"),
        ('{"0001": 0.25}', "whole number"),
        ('{"0001": true}', "whole number"),
        ('{"0001": NaN}', "whole number"),
        ("{}", "from 1 to"),
        ("", "from 1 to"),
        ("1,3\n110,2\n1100,1\n", "leading zeros"),
        ("1.10E+03,3\n", "rounded"),
        ("0001;1.000\n", "thousands or decimals"),
        ("0001,3\n01x0,2\n", "line 2"),
        ("0001,3\nTotal,3\n", "line 2"),
        ("0001,3\n0110\n", "line 2"),
        ("bits,count\n0001,NaN\n0110,2\n", "line 2"),
        ("0001 three\n0110 2\n", "line 1"),
        ("bits,count\n0001,\n0110,\n", "line 2"),
        ("[" * 10**5, "nested"),
    ],
    ids=range(18),
)
def test_bad_counts_are_refused_with_the_cause(text, message, write):
    with pytest.raises(InputError, match=message):
        read_counts(write(text, "counts"), 4)


reusing = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


@reusing
@given(
    st.dictionaries(st.integers(0, 63), st.integers(1, 999), min_size=1),
    st.sampled_from([",", ";", "\t", None]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_any_counts_survive_a_file(write, counts, mark, end):
    lines = end.join(f"{value:06b}{mark}{count}" for value, count in counts.items())
    text = lines if mark else json.dumps({hex(value): count for value, count in counts.items()})
    assert read_counts(write(text, "counts"), 6) == counts


@reusing
@given(st.binary(max_size=40) | st.text('01x ,;\t\n"{}[]:.e-', max_size=40))
def test_any_file_is_read_or_refused_plainly(write, content):
    try:
        counts = read_counts(write(content, "counts"), 2)
    except InputError as error:
        assert "counts" in str(error)
    else:
        assert isinstance(counts, Counter) and set(counts) <= {0, 1, 2, 3} and counts.total() > 0

"""CSV files as people save them give the right numbers, or a message that names the line."""

import pytest

from ipm_cli.base import limits
from ipm_cli.base.errors import AmbiguityWarning, InputError
from ipm_cli.config import load_config

pytestmark = pytest.mark.filterwarnings("error::ipm_cli.base.errors.AmbiguityWarning")

CONFIG = """\
equation.kind = "burgers"
initial_condition = {kind = "expression", u = "xi"}
domain = {x_min = 0, x_max = 1, cells = 10}
time.end = 1
"""


@pytest.fixture
def load(tmp_path):
    def with_table(contents, key, **table):
        data = contents if isinstance(contents, bytes) else contents.encode()
        (tmp_path / "data").mkdir(exist_ok=True)
        (tmp_path / "data" / "table.csv").write_bytes(data)
        (tmp_path / "case.toml").write_text(CONFIG)
        return load_config(tmp_path / "case.toml", {key: {"file": "data/table.csv", **table}})

    return with_table


@pytest.fixture
def profile(load):
    def read(contents, **keys):
        table = load(contents, "initial_condition", kind="table", **keys).initial_condition
        return table.x_values, table.u_values

    return read


@pytest.fixture
def samples(load):
    def read(contents, **keys):
        return load(contents, "random.xi", distribution="samples", **keys).random["xi"].values

    return read


@pytest.mark.parametrize(
    "contents",
    [
        "x,u\n0,-1.5\n1250.5,2\n",
        "\ufeffx,u\r\n0,-1.5\r\n1250.5,2",
        "x\tu\r0\t-1.5\r1250.5\t2\r".encode("utf-16"),
        "x;u\n0;-1,5\n1250,5;2\n",
        "sep=;\nx;u;\n0;−1,5;\n1.250,5;2;\n",
        "x;u\n0;-1.5\n1'250.5;2\n",
        "x\tu\n0\t-1,5\n1\u202f250,5\t2E+00\n",
        '"x" , "u"\n"0" , "-1.5"\n"1,250.5" , "2"\n',
        'x,u\n0,"-1,5"\n"1250,5",2\n',
        "Profile of u over x\n\n X (m) , U [kg/m³] \n\n0,-1.5\n,\n1250.5,2\n\n",
        "u against x\n# x u\n  0.0e0   -1.5\n# second survey\n1.2505D3\t2\n",
        'u,note,x\n-1.5,"two\nlines, and ""quotes""",0\n2,average,1250.5\n',
        ",x,u\n0,0,-1.5\n1,1250.5,2\n",
        "x,u\n1250.5,2\n0,-1.5\n",
        "#x,u\n0,-1.5\n#5,99\n####\n1250.5,2\n",
        "#x;u\n#m;kg\n0;-1,5\n1250,5;2\n",
        "#,x,u\n1,0,-1.5\n2,1250.5,2\n",
        "x,u\n# x,u\n0,-1.5\n1250.5,2\n",
        "x,u\nkm,µg/m³\n0,-1.5\n1250.5,2\n",
        "x,u\n-,[widgets]\n0,-1.5\n1250.5,2\n",
        "x u\nm 1/s\n0 -1.5\n1250.5 2\n",
        "x (m) u (mg per L)\n0 -1.5\n1250.5 2\n",
        "survey point  x  u\nA 0 -1.5\nB 1250.5 2\n",
        "Columns,u,x\nOwner,Ann\n\nx,u\n0,-1.5\n1250.5,2\n",
        "site,x,u\nA1,0,-1.5\nControl,1250.5,2\n",
    ],
)
def test_profiles(profile, contents):
    assert profile(contents) == ([0, 1250.5], [-1.5, 2])


@pytest.mark.parametrize(
    ("name", "encoding"), [("Höhe", "cp1252"), ("Высота", "cp1251"), ("Výška", "cp1250")]
)
def test_column_names_in_code_pages(profile, name, encoding):
    assert profile(f"x;{name}\n0;1,5\n".encode(encoding), u_column=name.upper()) == ([0], [1.5])


def test_an_exact_name_beats_another_spelling(profile):
    assert profile("x,U,u\n0,1,2\n") == ([0], [2])


def test_a_windows_path(profile):
    assert profile("x,u\n0,1\n", file="data\\table.csv") == ([0], [1])


def test_a_descending_table_keeps_its_jump(profile):
    assert profile("x,u\n2,0\n1,0\n1,5\n0,5\n") == ([0, 1, 1, 2], [5, 5, 0, 0])


def test_three_decimals_follow_the_delimiter(profile):
    assert profile("x,u\n1.234,5\n950,5\n") == ([1.234, 950], [5, 5])
    with pytest.warns(AmbiguityWarning, match="may mean 1.234 or 1234, and is read as the first"):
        assert profile("x;u\n1,234;5\n") == ([1.234], [5])


@pytest.mark.parametrize(
    ("contents", "words"),
    [
        ("x,u\n0,1\n1,n/a\n", 'line 3: "n/a" is not a finite number'),
        ("x,u\n0,1\n#N/A,2\n", 'line 3: "#N/A"'),
        ("x,u\n0,nan\n", 'line 2: "nan"'),
        ("x,u\n0,1e999\n", 'line 2: "1e999"'),
        ("x,u\n0,1\n#DIV/0!,2\n", 'line 3: "#DIV/0!"'),
        ("x,u\n0,1\n#####,2\n", 'line 3: "#####"'),
        ("x,u\n0,1\nm,kg\n", 'line 3: "m"'),
        ("x,u\n0,m\n1,1\n", 'line 2: "m"'),
        ("x,u\nlost,N/A\n1,1\n", 'line 2: "lost"'),
        ("x,u\n0,1\n\nx,u\n1,1\n", 'line 4: "x"'),
        ("x,u\n#0,1\n", "begins with # is skipped"),
        ("x;u\n0;870\n1;1,050\n", 'line 3: "1,050" may mean 1.05 or 1050'),
        ("x\tu\n0\t870\n1\t1.050\n", 'line 3: "1.050" may mean 1.05 or 1050'),
        ("x,u\n0,1\n\n1,\n", "line 4: column 2 is empty"),
        ("x,u\n0,1,5\n", "line 2: the row has 3 cells"),
        ("x u v\n0 1 2\n1 2\n", "line 3: the row has 2 cells"),
        ("x;u\n950;1\n1.200;2\n", 'line 3: "1.200" may mean 1.2 or 1200'),
        ("x\tu\n1,200\t2\n", 'line 2: "1,200" may mean 1.2 or 1200'),
        ("x;u\n0,5;1\n1.5;2\n", 'line 3: "1.5" does not have the decimal mark ","'),
        ("site,x,u\nA,0,1\nTotal,0,1\n", 'line 3: "Total"'),
        ('x,u,note\n0,1,"open\n1,2,b\n', "line 2: a cell has no end"),
        ("x,u\n0,1\n2,1\n\n1,1\n3,1\n", "line 5: x turns back from 2.0 to 1.0"),
        ("x,u,u\n0,1,2\n", "2 such columns"),
        ("x,uu\n0,1\n", 'u_column = "u": the file has no such column. Did you mean "uu"?'),
        ("0,1\n1,2\n", "column names"),
        ("x,u\n", "no rows"),
        ("\n", "empty"),
        (b"PK\x03\x04\x14\0\0\0", "save a spreadsheet as CSV"),
    ],
)
def test_refused_profiles(profile, contents, words):
    with pytest.raises(InputError) as caught:
        profile(contents)
    assert words in str(caught.value)
    assert all(fault.key.startswith("initial_condition.") for fault in caught.value.faults)


def test_too_many_rows(profile, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_ROWS", 3)
    assert profile("x,u\n" + "0,1\n" * 3) == ([0] * 3, [1] * 3)
    with pytest.raises(InputError, match="more rows than the limit"):
        profile("x,u\n" + "0,1\n" * 4)


@pytest.mark.parametrize(
    "contents",
    [
        "v\n1.5\n2\n",
        "1.5\n2\n",
        "v\n1,5\n2\n",
        'v\n"1,5"\n"2"\n',
        "v,\n1.5,\n2,\n",
        ";v\n;1,5\n;2\n",
        "speed, m/s\n1.5\n2\n",
        "sep=,\nv\n1.5\n2\n",
        "Survey of 2024\n\nv\n1.5\n\n2\n",
        "v\nm/s\n1.5\n#9\n2\n",
        "# synthetic\nv\n1.5\n2\n",
    ],
)
def test_one_column_needs_no_name(samples, contents):
    assert samples(contents) == [1.5, 2]


@pytest.mark.parametrize(
    ("contents", "words"),
    [
        ("a,b\n1,5\n2,5\n", "Use one of: a, b."),
        ("a;b\n1.5;5\n", "Use one of: a, b."),
        ("a\tb\n1.5\t5\n", "Use one of: a, b."),
        ("1,5\n2,5\n", "not one column"),
        ("v\nlost\n1\n2\n", 'line 2: "lost"'),
        ("NaN\n1\n2\n", 'line 1: "NaN"'),
        ("1.5x\n1\n2\n", 'line 1: "1.5x"'),
        ("v\nlost\n\nlost\n1\n", 'line 4: "lost"'),
        ("v\n1,234\n", "may mean 1.234 or 1234"),
    ],
)
def test_no_sample_is_lost_to_a_guess(samples, contents, words):
    with pytest.raises(InputError) as caught:
        samples(contents)
    assert words in str(caught.value)


def test_a_number_in_the_first_column_is_no_summary(samples):
    assert samples("depth,v\n1,1\n0,2\n-1e-3,3\nNaN,4\n", column="v") == [1, 2, 3, 4]


def test_a_name_tells_the_header_from_a_title(samples):
    assert samples("Survey\nv\n1\n2\n", column="V") == [1, 2]


@pytest.mark.parametrize(
    "contents",
    [
        "Speed (2024),\n,\nday,speed\n1,1.5\n2,2\n",
        "Speed\nday;speed\n1;1,5\n2;2\n",
        "Site,Weir\nQuantity,Speed\nUnit,m/s\n\nday,speed\n1,1.5\n2,2\n",
        "# speed\nday,speed\n1,1.5\n2,2\n",
        "day,speed\n# speed\n1,1.5\n2,2\n",
        "day,speed\n,m s-1\n1,1.5\n2,2\n",
        "day,speed\n,-\n1,1.5\n2,2\n",
        "name,speed\nspeed,1.5\nspeed,2\n",
    ],
)
def test_the_header_is_the_last_row_of_names_above_the_data(samples, contents):
    assert samples(contents, column="speed") == [1.5, 2]


def test_an_empty_cell_of_a_lone_column_is_counted(load):
    (table,) = load('v\n""\n1\n\n2\n\n', "random.xi", distribution="samples").data_tables
    assert (table.columns, table.skipped) == ([[1, 2]], [2, 4])


def test_a_name_may_begin_with_a_hash(samples):
    assert samples("# of cars,day\n3,1\n4,2\n", column="# of cars") == [3, 4]


@pytest.mark.parametrize(
    ("contents", "lines"),
    [
        ("day,v\n1,1\n2,3\n\nAvg.,2\nSt. dev,1\nMax,3\nn,2\n", [5, 6, 7, 8]),
        ("day,v\n2024-01-01,1\n2024-01-02,3\nÁtlag,2\n", [4]),
        ("day,v\n1,1\n2,3\nMean of week 1,2\n8,5\n", [4]),
        ("site,v\nA,1\nB,3\nSumme:,4\n", [4]),
    ],
)
def test_summaries_are_refused_by_line(samples, contents, lines):
    with pytest.raises(InputError, match="summary") as caught:
        samples(contents, column="v")
    assert [f.problem.split(":")[0] for f in caught.value.faults] == [f"line {n}" for n in lines]


@pytest.mark.parametrize(
    ("contents", "column", "values", "words"),
    [
        ("0\n1.5\n2\n", None, [0, 1.5, 2], 'line 1: "0" is read as a value'),
        ("2024\n1.5\n2.5\n", None, [2024, 1.5, 2.5], 'set column = "2024"'),
        ("who,v\nAnn,1\nMax,3\n", "v", [1, 3], 'line 3: "Max" is read as data'),
        ("day,v\n1,1\n2,3\n,4\n", "v", [1, 3, 4], "line 4 alone has no label"),
        ("Quantity,V\nLatitude,51.2\n\nday,v\n1,3\n", "v", [3], "line 4 is taken as the header"),
    ],
)
def test_a_second_reading_gets_a_note(samples, contents, column, values, words):
    with pytest.warns(AmbiguityWarning, match=words):
        assert samples(contents, **({"column": column} if column else {})) == values


@pytest.mark.parametrize("contents", ["0\n0\n2\n", ",0\n0,0\n1,2\n"])
def test_a_number_can_name_a_column(samples, contents):
    assert samples(contents, column="0") == [0, 2]

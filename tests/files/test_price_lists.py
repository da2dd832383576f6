"""What `--prices` reads: our own format, names with prices, and the clouds' own tables."""

from pathlib import Path

import pytest

from pattern_vne.files.prices import read_prices
from pattern_vne.model.errors import InputError

GIB = 1 << 30
WHOLE = {"cpu": 4000, "memory": 16 * GIB}

CONSOLE = """\
Instance type,vCPUs,Architecture,Cores,Instance size,Memory (GiB),Storage (GB),Network performance,\
On-Demand Linux pricing,On-Demand Windows pricing,On-Demand RHEL pricing
m7i.xlarge,4,x86_64,2,xlarge,16,-,Up to 12.5 Gigabit,0.2016 USD per Hour,0.3856 USD per Hour,0.2592 USD per Hour
t2.micro,1,"i386, x86_64",1,micro,1,-,Low to Moderate,0.0116 USD per Hour,0.0162 USD per Hour,0.026 USD per Hour
m6gd.xlarge,4,arm64,4,xlarge,16,237,Up to 10 Gigabit,0.1808 USD per Hour,-,0.2384 USD per Hour
mac2.metal,8,arm64_mac,8,metal,16,-,10 Gigabit,-,-,-
"""


@pytest.fixture
def read(tmp_path):
    def read(text, notes=None):
        path = tmp_path / "ours.csv"
        path.write_text(text, encoding="utf-8")
        return read_prices(path, [] if notes is None else notes)

    return read


@pytest.mark.parametrize(
    ("text", "name", "price", "currency"),
    [
        ("Instance type,vCPU,Memory,Price\nm7i.xlarge,4,16 GiB,$0.20\n", "m7i.xlarge", 0.2, "USD"),
        ("Size,vCPU,Memory,Price\nbig,4.0E+00,1.6E+01,2E-01\n", "big", 0.2, None),
        ("name,vcpu,memory,price\nbig,4,16,0.2\n", "big", 0.2, None),
        (
            "Instance name\tOn-Demand hourly rate\tvCPU\tMemory\tStorage\tNetwork performance\n"
            "m6gd.xlarge\t$0.1808\t4\t16 GiB\t1 x 237 NVMe SSD\tUp to 12500 Megabit\n",
            "m6gd.xlarge",
            0.1808,
            "USD",
        ),
        (
            "Name,API Name,Instance Memory,vCPUs,On Demand,Linux Reserved cost,Linux Spot Minimum cost,"
            "Windows On Demand cost\n"
            "T3 Extra Large,t3.xlarge,16.0 GiB,4 vCPUs for a 9h 36m burst,$0.1664 hourly,$0.1 hourly,$0.06 hourly,-\n",
            "t3.xlarge",
            0.1664,
            "USD",
        ),
        (
            "Size,vCPU(s),RAM,Temporary storage,Pay as you go,1 year savings plan,Spot\n"
            "D4s\u00a0v5,4,16 GiB,N/A,$0.192/hour,$0.13/hour,$0.02/hour\n",
            "Standard_D4s_v5",
            0.192,
            "USD",
        ),
        (
            'Machine type,Virtual CPUs,Memory,"Price\n(USD)",Spot price (USD)\n'
            "e2-standard-4,4,16GB,$0.134 / 1 hour,$0.08 / 1 hour\n",
            "e2-standard-4",
            0.134,
            "USD",
        ),
        ("Prices\n\nInstance type;vCPU;Memory (MiB);Price (EUR/h)\nbig;4;16384;0,20\n", "big", 0.2, "EUR"),
        ("Instance type,vCPU,Memory,Price (monthly),Price (hourly)\nbig,4,16 GB,£146,£0.2\n", "big", 0.2, "GBP"),
        ("Instance type,vCPU,Memory,Price (CAD)\nbig,4,16 GB,$0.2\n", "big", 0.2, "CAD"),
    ],
)
def test_a_clouds_table_gives_whole_sizes(read, text, name, price, currency):
    listed = read(text)
    assert [(each.node.name, each.node.capacity, each.price) for each in listed] == [(name, WHOLE, price)]
    assert (listed.name, listed.currency, listed.has_whole_sizes) == ("ours.csv", currency, True)


def test_the_consoles_table_gives_architectures_and_skips_what_has_no_price(read):
    notes = []
    listed = read(CONSOLE, notes)
    assert [(each.node.name, each.node.labels["kubernetes.io/arch"], each.price) for each in listed] == [
        ("m7i.xlarge", "amd64", 0.2016),
        ("t2.micro", "amd64", 0.0116),
        ("m6gd.xlarge", "arm64", 0.1808),
    ]
    assert notes == ["Skipped 1 row of ours.csv with no price: mac2.metal."]


@pytest.mark.parametrize("cell", ["-", "N/A", "unavailable", "", "$0.00", "0 USD per Hour", "—"])
def test_a_row_with_no_price_is_skipped(read, cell):
    assert [each.node.name for each in read(f"name,price\na,{cell}\nb,1\n")] == ["b"]


@pytest.mark.parametrize(
    ("text", "price", "currency"),
    [
        ("name,price\nm7i.xlarge,0.2\n", 0.2, None),
        ("Name;Price\r\nm7i.xlarge;0,20 €\r\n", 0.2, "EUR"),
        ("name,price,comment\nm7i.xlarge,¥31,as agreed\n", 31, "JPY"),
        ("name,price,spot price\nm7i.xlarge,0.2,0.08\n", 0.2, None),
        ("instance_type,usd_per_hour\nm7i.xlarge,0.2\n", 0.2, "USD"),
        ("name,price per hour\nm7i.xlarge,147\n", 147, None),
        ("name,price\nm7i.xlarge,1 hourly\n", 1, None),
        ("name,price\nm7i.xlarge,0.21 hourly\n", 0.21, None),
    ],
)
def test_names_and_prices_are_enough(read, text, price, currency):
    listed = read(text)
    assert [(each.node.name, each.node.capacity, each.price) for each in listed] == [("m7i.xlarge", {}, price)]
    assert (listed.currency, listed.has_whole_sizes) == (currency, False)


@pytest.mark.parametrize(
    ("text", "capacity"),
    [
        ("name,cpu,memory,pods,price\nm,3920m,14Gi,58,0.2\n", {"cpu": 3920, "memory": 14 * GIB, "pods": 58}),
        ("name,cpu,memory,cores,architecture,price\nm,4,16 GiB,2,x86_64,$0.2\n", {**WHOLE, "cores": 2}),
        ("Type,list prices\nname,cpu,price\nm,4,0.2\n", {"cpu": 4000}),
        ("name,nvidia.com/gpu,price\nm,8,0.2\n", {"nvidia.com/gpu": 8}),
        ("name,cpu,price\nm,4,0.2 USD per Hour\nn,8,N/A\n", {"cpu": 4000}),
    ],
)
def test_our_own_format_gives_what_is_allocatable(read, text, capacity):
    listed = read(text)
    assert [(each.node.capacity, each.node.labels, each.price) for each in listed] == [(capacity, {}, 0.2)]
    assert not listed.has_whole_sizes


def test_our_own_format_is_read_even_where_it_looks_monthly(read):
    notes = []
    assert [each.price for each in read("name,cpu,price\nm7i.xlarge,4,147\n", notes)] == [147]
    assert notes == ["The prices in ours.csv look like a month's, but are taken to be for an hour."]


def test_the_example_is_in_our_own_format():
    listed = read_prices(Path(__file__).parents[2] / "examples/advise/prices.csv", [])
    assert (listed.types[0].node.capacity["cpu"], listed.has_whole_sizes) == (1930, False)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Size,vCPU,RAM,Pay as you go\nD4s v5,4,16 GiB,$140.16/month\n", r"line 2: prices must be for an hour"),
        ("API Name,On Demand\nm,$147.17 monthly\n", "must be for an hour"),
        ("name,price\nm,147 per 730 hours\n", "must be for an hour"),
        ("Instance type,Monthly cost\nm,147\n", "must be for an hour and in whole units, not 'Monthly cost'"),
        ("name,price ($/mo)\nm,147\n", "must be for an hour"),
        ("name,price (cents)\nm,20\n", "must be for an hour and in whole units"),
        ("name,price\nm7i.xlarge,147.17\nm7i.large,73.58\n", "look like a month's: divide them by 730"),
        ("Instance type,List price,Our price\nm,1,2\n", "'List price' and 'Our price' could each be the price"),
        ("Instance type,Spot price\nm,1\n", "to use 'Spot price', rename it to price"),
        ("Instance type,vCPU\nm,1\n", "needs the column price"),
        ("name,price\na,$1\nb,€1\n", "the prices are in USD and EUR"),
        ("name,price\na,-\n", "no row has a price"),
        ("name,price\na,ask us\n", "line 2: price must be a number above 0"),
        ("name,price\na,1\na,2\n", "line 3: duplicate machine type 'a'"),
        ("name,price\na,1\nTotal,1\n", "row of totals"),
        ("Size,vCPU,Memory,Price\nm,4,16384,1\n", r"line 2: memory '16384' has no unit.*Memory \(MiB\)"),
        ("Size,vCPU,Memory,Price\nm,4,16 bags,1\n", "line 2: memory '16 bags' is not a size"),
        ("Size,vCPU,Memory,Price\nm,#REF!,16,1\n", "line 2: vCPU '#REF!' is not a number"),
        ("Size,Retail price,Unit of measure\nm,147,1 Month\n", "line 2: prices must be for an hour"),
        ("name,price,period\nm,147,monthly\n", "line 2: prices must be for an hour"),
        ("m7i.xlarge,0.2\n", "expected a header such as name,price"),
    ],
)
def test_a_list_that_could_be_misread_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)

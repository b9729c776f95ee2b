"""The columns of a log of actions: with or without tags, and with a time in one column or several."""

import re
from datetime import datetime

import pytest
from reading import read, refusal


@pytest.mark.parametrize(
    ("text", "options", "row"),
    [
        ("user,item,time\n1,a,5\n", {}, (1, "a", 5)),
        ("1 7 5\n", {}, (1, 7, 5)),
        ("1 7 3 5\n", {}, (1, 7, 3, 5)),
        ("who,what,time\n1,7,5\n", {}, (1, 7, 5)),
        ("user,item,genre,time\n1,a,jazz,5\n", {}, (1, "a", "jazz", 5)),
        ("user,item,genre,time\n1,a,jazz,5\n", {"column": {"tag": "none"}}, (1, "a", 5)),
        ("user,item,rating,time\n1,a,4.5,5\n", {}, (1, "a", 5)),
        ("userId,movieId,rating,timestamp\n1,7,4,5\n", {}, (1, 7, 5)),
        ("user,item,month,year,status\n1,7,4,2009,checked\n", {}, (1, 7, datetime(2009, 4, 1))),
    ],
)
def test_a_log_may_have_no_tags(text, options, row):
    assert read(text, "actions", **options).rows == [row]


@pytest.mark.parametrize(
    ("names", "cells", "time"),
    [
        ("day,month,year", "1,4,2009", datetime(2009, 4, 1)),
        ("Year,Month,Day", "09,April,01", datetime(2009, 4, 1)),
        ("day,month,year", "1.0,4.0,2009.0", datetime(2009, 4, 1)),
        ("month,year", "4,2009", datetime(2009, 4, 1)),
        ("year,month,day,hour,minute,second", "2009,4,2,18,30,7", datetime(2009, 4, 2, 18, 30, 7)),
        ("day,month,year,time", "2,4,2009,6:30 PM", datetime(2009, 4, 2, 18, 30)),
        ("day,month,year,timestamp", "1,4,2009,2009-04-01 18:30", datetime(2009, 4, 1, 18, 30)),
    ],
)
def test_the_parts_of_a_time_may_have_a_column_each(names, cells, time):
    assert read(f"userID,artistID,{names}\n2,52,{cells}\n", "actions").rows == [(2, 52, time)]
    assert read(f"userID,artistID,tagID,{names}\n2,52,13,{cells}\n", "actions").rows == [(2, 52, 13, time)]


@pytest.mark.parametrize(
    ("cells", "fault"),
    [
        ("30,2,2009", "'2009-02-30' is not a date"),
        ("1,13,2009", "'2009-13-01' is not a date"),
        ("1,4,", "the cell is empty"),
    ],
)
def test_a_bad_date_is_shown_with_its_columns(cells, fault):
    message = refusal(f"user,item,day,month,year\n1,a,1,1,2009\n1,b,{cells}\n", "actions")
    assert re.search(f"line 3, column 'year, month, day' .*{fault}", message)


def test_dates_are_no_items_while_plain_numbers_are_the_times():
    visits = "7 2010-10-19T23:55:27Z 30.23 -97.79 228\n9 2010-10-18T22:17:43Z 30.26 -97.76 420\n"
    assert "--column time=2" in refusal(visits, "actions")
    found = read(visits, "actions", column={"time": "2", "item": "5", "tag": "none"})
    assert found.rows == [
        (7, 228, datetime(2010, 10, 19, 23, 55, 27)),
        (9, 420, datetime(2010, 10, 18, 22, 17, 43)),
    ]


@pytest.mark.parametrize(
    ("table", "text", "advice"),
    [
        ("actions", "1246573330,318,1\n1246573407,52,1\n", "--column time=1"),
        ("actions", "196 242 3 881250949\n186 302 4 891717742\n", "--column tag=COLUMN or none"),
        ("ratings", "7 31 22 4 2\n9 31 22 5 3\n", "--column rating=4"),
        ("edges", "a b 12 0.5\nb c 30 0.25\n", "--column weight=4"),
    ],
)
def test_cells_that_speak_against_the_order_are_pointed_out(table, text, advice):
    assert advice in read(text, table).warnings


def test_a_time_after_the_rating_is_no_rival():
    assert not read("196 242 3 881250949\n186 302 4 891717742\n", "ratings").warnings

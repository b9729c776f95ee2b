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
        ("30,2,2009", "column 'day' .*'30' is not a day of its month"),
        ("1,13,2009", "column 'month' .*'13' is no month"),
        ("1,4,", "column 'year' .*empty"),
    ],
)
def test_a_bad_part_is_named(cells, fault):
    message = refusal(f"user,item,day,month,year\n1,a,1,1,2009\n1,b,{cells}\n", "actions")
    assert re.search(f"line 3, {fault}", message)

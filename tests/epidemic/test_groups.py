import json
import pickle

import numpy as np
import pandas as pd
import pytest

from mesa_sir import Groups
from tests.support import refused, warns_of_nothing

pytestmark = warns_of_nothing

SHARES = {"0-4": 0.2, "5-64": 0.6, "65+": 0.2}
MIXING = [[8, 6, 1], [2, 8, 1], [1, 3, 2.5]]
MEANT = Groups(SHARES, MIXING)
FRAME = pd.DataFrame(MIXING, index=list(SHARES), columns=list(SHARES))
LONG = FRAME.stack().rename_axis(["from", "to"]).reset_index(name="contacts")
TWO = {"young": 0.7, "old": 0.3}


def saved(tmp_path, source):
    """Text goes into a file, and anything else stays as it is."""
    if not isinstance(source, str):
        return source
    (tmp_path / "table.csv").write_text(source, "utf-8")
    return tmp_path / "table.csv"


def labelled(*labels):
    return pd.DataFrame(MIXING, index=labels, columns=labels)


def sixteen():
    """Shares, and an exactly reciprocal matrix."""
    shares = np.linspace(9, 2, 16)
    meetings = np.outer(shares, shares) * (1 + 5 * np.eye(16))
    return shares, meetings / shares[:, None]


def test_the_weights_give_the_reference_reproduction_number():
    groups = Groups([0.2, 0.6, 0.2], [[8, 6, 1], [2, 8, 1], [1, 3, 2]])
    assert groups.weights[0, 1] == pytest.approx(6 / (0.6 * 10.8))
    largest = max(np.linalg.eigvals(groups.weights * groups.fractions).real)
    assert 4 * 0.05 / 0.1 * largest == pytest.approx(2.19345, abs=1e-5)
    assert Groups(TWO).weights.tolist() == [[1, 1], [1, 1]]


@pytest.mark.parametrize(
    "shares",
    [
        pd.Series(SHARES),
        {"0-4": 20, "5-64": 60, "65+": 20},
        {"0-4": 0.198, "5-64": 0.594, "65+": 0.198},
        pd.Series(SHARES).to_csv(),
        "share,,age\n0.2,,0-4\n0.6,,5-64\n0.2,,65+",
        "age,2020\n0-4,2000\n5-64,6000\n65+,2000",
        "0-4,0.2\n5-64,0.6\n65+,0.2",
        "Census 2020\nage;share\n0-4;0,2\n5-64;0,6\n65+;0,2",
        'age,people\n0-4,500\n5-64,"1,500"\n65+,500\nTotal,"2,500"',
        "0-4\t2.000\n5-64\t6.000\n65+\t2.000",
        ",age,people\n,0-4,2\n,5-64,6\n,65+,2\nby the census",
        "0-4,2\n5-64,6\n65+,2\nAll persons,10",
        "Alter;Anzahl\nInsgesamt;10\n0-4;2\n5-64;6\n65+;2",
        "Country,Year,Age,Value\nUK,2022,0-4,2\nUK,2022,5-64,6\nUK,2022,65+,2",
        "Age,Male,Female,Total\n0-4,12,8,20\n5-64,30,30,60\n65+,5,15,20",
        "Age,Total,Male,Female\n0-4,20,12,8\n5-64,60,30,30\n65+,20,5,15",
        "Âge;Hommes;Femmes;Ensemble\n0-4;12;8;20\n5-64;30;30;60\n65+;5;15;20",
        "Age,M,F\n0-4,10,10\n5-64,10,50\n65+,10,10",
        "people,age\n2,0-4\n6,5-64\n2,65+",
        pd.Series(SHARES).reset_index(),
        "0-4,5-64,65+\n20%,60%,20%",
    ],
)
def test_every_form_of_shares(tmp_path, shares):
    groups = Groups(saved(tmp_path, shares))
    assert list(groups.shares) == list(SHARES)
    assert groups.fractions == pytest.approx([0.2, 0.6, 0.2], abs=1e-15)


@pytest.mark.parametrize(
    "mixing",
    [
        np.array(MIXING),
        FRAME,
        FRAME.reset_index(),
        FRAME.iloc[[2, 0, 1], [1, 2, 0]],
        pd.DataFrame(MIXING),
        *(FRAME.to_csv(index=rows, header=columns) for rows in (0, 1) for columns in (False, True)),
        FRAME.iloc[::-1, ::-1].to_csv(index=False),
        FRAME.to_csv(index_label="age"),
        FRAME.to_csv(index_label=False) + "by the survey",
        FRAME.to_csv(index_label=False, sep=" "),
        "Kontakte, 2020\n\n" + FRAME.to_csv(sep=";", decimal=",") + "Quelle: POLYMOD",
        "Contacts, UK\n" + FRAME.to_csv(index=False, header=False),
        pd.DataFrame(MIXING).to_csv(),
        pd.DataFrame(MIXING).to_csv(index=False),
        pd.DataFrame(MIXING, index=[1, 2, 3], columns=["V1", "V2", "V3"]).to_csv(),
        FRAME.set_axis(["X0.4", "X5.64", "X65."], axis=1).to_csv(sep="\t"),
        labelled("[0,5)", "[5,65)", "[65,Inf)").to_csv(),
        labelled("[0,5)", "[5,65)", "65+").to_csv().replace('"', ""),
        labelled(0, 5, 65).to_csv(index_label="age"),
        labelled(0, 5, 65).to_csv(header=False),
        labelled(0, 5, 65).to_csv(index_label=False),
        labelled(0.0, 5.0, 65.0).to_csv(),
        labelled("0-4", "5-64", "65").to_csv(),
        labelled("0-4", "5-64", "65").to_csv(index=False),
        "Contacts,UK,all places,2020\n" + FRAME.to_csv(),
        "Contacts,UK,2020\n" + FRAME.to_csv(),
        labelled("0 to 4", "5 to 64 years", "65 and over").to_csv(),
        FRAME.assign(Total=FRAME.sum(axis=1)).to_csv(),
        pd.concat([FRAME, FRAME.sum().to_frame("Total").T]).to_csv(),
        FRAME.to_csv().replace("\n", ",\n"),
        FRAME.to_csv().replace(",", ",,"),
        LONG,
        LONG.to_csv(),
        LONG.to_csv(index=False).replace(",contacts", ""),
        LONG.to_csv(index=False, header=False),
        LONG.iloc[::-1].to_csv(index=False, sep=";", decimal=","),
        LONG[["to", "from", "contacts"]].to_csv(index=False),
        LONG[["contacts", "to", "from"]].to_csv(index=False),
        LONG.set_axis(["age_contactor", "age_other", "n"], axis=1).iloc[:, [1, 0, 2]],
        LONG.assign(remarks="checked").to_csv(index=False),
        LONG.assign(country="UK")[["country", *LONG]].to_csv(index=False),
        labelled(0, 5, 65).stack().to_csv(),
    ],
)
def test_every_form_of_mixing(tmp_path, mixing):
    assert Groups(SHARES, saved(tmp_path, mixing)) == MEANT


def test_a_workbook_with_margins(tmp_path):
    FRAME.to_excel(tmp_path / "mixing.xlsx", startrow=2, startcol=1)
    pd.Series(SHARES, name="share").to_excel(tmp_path / "shares.xlsx")
    assert Groups(tmp_path / "shares.xlsx", tmp_path / "mixing.xlsx") == MEANT


@pytest.mark.parametrize(
    ("mixing", "names"),
    [
        (None, ["1", "2", "3"]),
        (pd.DataFrame(MIXING), ["1", "2", "3"]),
        (FRAME.to_csv(index=False), list(SHARES)),
        (labelled(0, 5, 65).to_csv(), ["0", "5", "65"]),
        (labelled(*(f"{age:.16f}" for age in (0, 5, 65))).to_csv(), ["0", "5", "65"]),
        (LONG, list(SHARES)),
    ],
)
def test_a_list_of_shares_takes_its_names_from_the_matrix(tmp_path, mixing, names):
    assert list(Groups([0.2, 0.6, 0.2], saved(tmp_path, mixing)).shares) == names


@pytest.mark.parametrize(
    ("shares", "words"),
    [
        (None, ["no shares"]),
        ([1], ["is 1", "2 to 100"]),
        ([5] * 101, ["101"]),
        ([0.5, 0.4], ["0.9"]),
        ({"a": 1, "b": 0}, ["'b'", "more than 0"]),
        ({"a": 0.5, "A": 0.5}, ["twice"]),
        ({"a": 0.5, "b": np.nan}, ["'b'", "missing"]),
        ("region,people\na,#DIV/0!\nb,500\nc,300", ["row 2", "#DIV/0!"]),
        ("a;1.500\nb;500", ["table.csv", "1.500", "thousands"]),
        ("age,people\na,\nb,500\nc,300", ["row 2", "missing"]),
        ("age,people\na,1O0\nb,500\nc,300", ["row 2", "1O0"]),
    ],
)
def test_mistakes_in_shares(tmp_path, shares, words):
    with refused("shares", *words):
        Groups(saved(tmp_path, shares))


@pytest.mark.parametrize(
    ("mixing", "words"),
    [
        ([1, 2], ["not a matrix"]),
        (MIXING, ["3 × 3", "2 groups"]),
        ([[1, 2], [3]], ["row 2"]),
        ([[1, -2], [3, 4]], ["-2", "negative"]),
        ([[1, None], [3, 4]], ["missing"]),
        (np.zeros((2, 2)), ["every entry is 0"]),
        ("0,1,2\n1,8,3\n2,3,8", ["table.csv", "3 × 3"]),
        ("9,1\n2,3\n4,5", ["3 × 2"]),
        (FRAME.to_csv(), ["3 × 3"]),
        ("young,old\n9,\n2,3", ["row 2", "missing"]),
        ("young,old\n9,l\n2,3", ["row 2", "'l'"]),
        (",young,old\nyoung,9,x\nold,2,3", ["row 2", "'x'"]),
        ("young,elderly\n9,1\n2,3", ["'elderly'", "'old'"]),
        ("young,young\n9,1\n2,3", ["repeats"]),
        (LONG.drop(1).to_csv(index=False), ["no row goes from '0-4' to '5-64'"]),
        (LONG.iloc[[*range(9), 1]].to_csv(index=False), ["rows 3 and 11 both go"]),
    ],
)
def test_mistakes_in_mixing(tmp_path, mixing, words):
    with refused("mixing", *words):
        Groups(TWO, saved(tmp_path, mixing))


def test_a_long_matrix_may_mix_capitals_and_small_letters(tmp_path):
    long = "from,to,n\nYoung,young,9\nyoung,old,1\nOld,young,2.3\nold,OLD,3"
    assert Groups(TWO, saved(tmp_path, long)).mixing == ((9, 1), (2.3, 3))


BY_YEAR = {age: 40 if age < 5 else 10 if age < 65 else 8 for age in range(90)}


@pytest.mark.parametrize(
    "population",
    [
        BY_YEAR,
        pd.Series(BY_YEAR, name="people").to_csv(index_label="age"),
        pd.DataFrame({"people": BY_YEAR.values(), "age": list(BY_YEAR)}).to_csv(index=False),
        {"85+": 50, "65-84": 150, "20-64": 450, "5-19": 150, "1-4": 160, "under 1": 40},
        {"0 to under 5": 200, "5 to under 30": 250, "30 to under 65": 350, "65+": 200},
        {f"{age} años": people for age, people in BY_YEAR.items()},
        *({0: 200, 5: 250, 30: 350, last: 200} for last in ("65 ans ou plus", "65 y más años")),
        {"Y_LT5": 200, "Y5-29": 250, "Y30-64": 350, "Y_GE65": 200},
        {"Aged 4 years and under": 200, "5 to 29": 250, "30 to 64": 350, "65 and over": 200},
        "age,men,women\n0,90,110\n5,100,150\n30,200,150\n65,80,120",
        {"0-5": 200, "5-30": 250, "30-65": 350, "65+": 200},
    ],
)
@pytest.mark.parametrize(
    ("mixing", "bands"), [(FRAME, None), (MIXING, [0, 5, 65]), (MIXING, list(SHARES))]
)
def test_a_population_is_added_up_to_the_bands(tmp_path, population, mixing, bands):
    assert Groups(saved(tmp_path, population), mixing, bands=bands) == MEANT


@pytest.mark.parametrize(
    ("population", "bands", "words"),
    [
        (BY_YEAR, ["young", "old"], ["names no ages"]),
        (BY_YEAR, ["0-19", "20-79"], ["'80'", "past the last band", "bands=[0, 20]"]),
        (BY_YEAR, [5, 20], ["'0'", "none of the bands"]),
        (BY_YEAR, ["0-29", "20+"], ["overlap"]),
        (SHARES, [0, 20], ["'5-64'", "none of the bands"]),
        ({"0-4": 5, "10-19": 10, "20+": 50}, [0, 20], ["'0-4' and '10-19' are missing"]),
        (dict.fromkeys(range(2, 90), 5), [0, 20], ["below 2 are missing"]),
        (dict.fromkeys([*range(20), *range(23, 90)], 5), [0, 20], ["19 and 23 are missing"]),
        (dict.fromkeys([*range(5), *range(15, 90)], 5), [0, 20], ["4 and 15 are missing"]),
        (BY_YEAR | {999: 1000}, [0, 20], ["'999' is not an age"]),
        (TWO, [0, 20], ["'young' is not an age"]),
        ([5, 6, 7], [0, 20], ["2 bands"]),
    ],
)
def test_ages_that_cannot_be_added_up(population, bands, words):
    with refused(*words):
        Groups(population, bands=bands)


def test_a_label_that_is_no_age_is_named_beside_a_matrix_of_ages():
    with refused("shares", "'unknown' is not an age"):
        Groups(BY_YEAR | {"unknown": 7}, FRAME)


def test_unnamed_shares_cannot_choose_between_two_orders():
    with refused("one order"):
        Groups([0.2, 0.6, 0.2], FRAME.iloc[::-1])


@pytest.mark.parametrize(("shares", "mixing"), [(SHARES, MIXING), sixteen()])
def test_a_transposed_matrix_warns_once_and_is_kept(shares, mixing):
    with pytest.warns(UserWarning, match="transpose fits far better") as caught:
        groups = Groups(shares, np.transpose(mixing))
    assert [str(each.message) for each in caught if each.category is UserWarning] == groups.notes
    assert np.array_equal(groups.mixing, np.transpose(mixing))


def test_a_lopsided_matrix_is_not_called_transposed():
    with pytest.warns(UserWarning, match="far from reciprocal.*check the shares"):
        Groups([0.5, 0.5], [[1, 5], [1, 1]])


def test_sound_matrices_have_no_notes():
    shares, mixing = sixteen()
    noise = np.random.default_rng(1).choice([0.85, 1.15], mixing.shape)
    assert Groups(shares, mixing * noise).notes == []
    assert Groups(TWO, [[9, 1], [2.3, 3]]).notes == Groups(TWO, np.eye(2)).notes == []


def test_groups_come_back_from_plain_data_and_print_briefly():
    groups = Groups(*sixteen())
    again = Groups.parse(json.loads(json.dumps(groups.to_dict())))
    assert {groups, again, pickle.loads(pickle.dumps(groups))} == {groups}
    assert len(repr(groups)) < 80

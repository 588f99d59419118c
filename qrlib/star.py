"""The Project STAR kindergarten sample, built from the extract in ``data/``.

The public data name no classrooms. They are recovered as in Graham (2008), and test scores become
percentiles as in Krueger (1999). Each step is a function from one frame to the next.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from qrlib.turns import in_turn

COVARIATES = ["small", "regaide", "black", "girl", "poor", "tblack", "texp", "tmasters"]
LARGEST_CLASS = 30  # a larger group is two classes whose teachers cannot be told apart


def data_path(name: str) -> Path:
    """Locate a shipped data file: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).parent
    for folder in (package / "data", package.parent / "data"):
        if (folder / name).is_file():
            return folder / name
    raise FileNotFoundError(f"qrlib's data file {name!r} is missing; reinstall the package.")


@in_turn
def load_star() -> pd.DataFrame:
    """Return the Project STAR kindergarten sample analysed by Hagemann (2017).

    There is one row for each of 5,727 students in 317 classrooms and 79 schools.

    - ``score``: the mean of the student's reading and mathematics percentiles.
    - ``small``, ``regaide``: 1 in a small class; 1 in a regular class with an aide.
    - ``black``, ``girl``, ``poor``: 1 if the student is black; a girl; gets free lunch.
    - ``tblack``, ``tmasters``: 1 if the teacher is black; has a degree above a bachelor's.
    - ``texp``: the teacher's years of experience.
    - ``school``, ``classroom``: integer identifiers.
    """
    *_, scored = sample_steps().values()
    whole = [*COVARIATES, "school", "classroom"]
    return scored[["score", *whole]].astype(dict.fromkeys(whole, "int64")).reset_index(drop=True)


def sample_steps() -> dict[str, pd.DataFrame]:
    """Return the students left after each step, from the extract to the analysis sample."""
    extract = pd.read_csv(data_path("star.csv"))
    students = _code_students(extract[extract["stark"].notna()])
    taught = _code_teachers(students)
    matched = _match_classrooms(taught)
    return {
        "In the public data": extract,
        "With a kindergarten class type": students,
        "With the teacher's race, degree and experience": taught,
        "In a classroom that can be identified": matched,
        "With a test score": _score(matched, students[students["small"] == 0]),
    }


def _indicator(labels: pd.Series, value: str) -> pd.Series:
    """1 where the label is ``value``, 0 where it is another, and missing where it is missing."""
    return (labels == value).astype(float).where(labels.notna())


def _code_students(raw: pd.DataFrame) -> pd.DataFrame:
    first_lunch = raw[["lunchk", "lunch1", "lunch2", "lunch3"]].bfill(axis=1)["lunchk"]
    students = raw.assign(
        school=raw["schoolidk"],
        small=_indicator(raw["stark"], "small"),
        regaide=_indicator(raw["stark"], "regular+aide"),
        girl=_indicator(raw["gender"], "female"),
        black=_indicator(raw["ethnicity"], "afam"),
        poor=_indicator(first_lunch, "free"),
    )
    gaps = ["black", "poor"]
    students[gaps] = students[gaps].fillna(students.groupby("school")[gaps].transform("median"))
    return students


def _code_teachers(students: pd.DataFrame) -> pd.DataFrame:
    coded = students.assign(
        tblack=_indicator(students["tethnicityk"], "afam"),
        tmasters=1 - _indicator(students["degreek"], "bachelor"),
        texp=students["experiencek"],
    )
    teacher = ["school", "stark", "degreek", "ladderk", "texp"]
    race = coded.groupby(teacher, dropna=False)["tblack"]
    agreed = race.transform("first").where(race.transform("nunique") == 1)
    coded["tblack"] = coded["tblack"].fillna(agreed)
    return coded.dropna(subset=["tblack", "tmasters", "texp"])


def _match_classrooms(students: pd.DataFrame) -> pd.DataFrame:
    classroom = ["school", "stark", "tblack", "tmasters", "texp"]
    kept = students[students.groupby(classroom)["student"].transform("size") <= LARGEST_CLASS]
    return kept.assign(classroom=kept.groupby(classroom).ngroup() + 1)


def _score(students: pd.DataFrame, regular: pd.DataFrame) -> pd.DataFrame:
    """Rank against all ``regular`` students with that mark, in the sample or not."""
    percentiles = pd.DataFrame(index=students.index)
    for subject in ("readk", "mathk"):
        marks = students[subject].dropna()
        reference = np.sort(regular[subject].dropna())
        at_or_below = pd.Series(np.searchsorted(reference, marks, side="right"), marks.index)
        percentiles[subject] = 100 * at_or_below / len(reference)
    return students.assign(score=percentiles.mean(axis=1)).dropna(subset="score")

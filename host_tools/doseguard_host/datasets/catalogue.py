"""The open data sets, and whose days the shipped model is trained on."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Dataset:
    title: str
    credit: str


@dataclass(frozen=True)
class Stretch:
    """One person's days, from the first minute to the last on their own clock."""

    dataset: str
    source_id: str
    first: str
    last: str


DATASETS = {
    "azt1d": Dataset(
        "AZT1D",
        "Khamesian, Arefeen, Thompson, Grando and Ghasemzadeh (2025), "
        "doi:10.17632/gk9m674wcx.1, CC BY 4.0",
    ),
    "hupa": Dataset(
        "HUPA-UCM",
        "Hidalgo, Alvarado, Botella, Aramendi, Velasco and Garnica (2024), "
        "doi:10.17632/3hbcscwz44.1, CC BY 4.0",
    ),
    "uom": Dataset(
        "T1D-UOM",
        "Alsuhaymi, Bilal, Gasca Garcia, Kongdee, Lubasinski, Thabit, Nutter and Harper (2025), "
        "doi:10.5281/zenodo.15169263, CC BY 4.0",
    ),
}

# People with whole logs, each with at most 60 days: those that are most fully logged.
# Everybody else in the data sets is for testing only.
TRAINING_PEOPLE = {
    "azt1d-01": Stretch("azt1d", "1", "2023-12-21T00:59", "2024-01-15T23:54"),
    "azt1d-02": Stretch("azt1d", "3", "2023-12-20T01:00", "2024-01-15T23:57"),
    "azt1d-03": Stretch("azt1d", "4", "2023-12-26T00:58", "2024-01-20T23:59"),
    "azt1d-04": Stretch("azt1d", "6", "2023-12-27T01:01", "2024-01-21T23:56"),
    "azt1d-05": Stretch("azt1d", "7", "2024-01-04T01:01", "2024-01-31T23:55"),
    "azt1d-06": Stretch("azt1d", "9", "2024-01-12T01:00", "2024-02-08T23:57"),
    "azt1d-07": Stretch("azt1d", "10", "2024-01-12T01:01", "2024-02-08T23:56"),
    "azt1d-08": Stretch("azt1d", "11", "2024-01-25T01:00", "2024-02-21T23:58"),
    "azt1d-09": Stretch("azt1d", "13", "2024-01-30T01:00", "2024-02-26T23:54"),
    "azt1d-10": Stretch("azt1d", "14", "2024-01-30T00:58", "2024-02-26T23:56"),
    "azt1d-11": Stretch("azt1d", "15", "2024-02-02T01:01", "2024-02-29T23:55"),
    "azt1d-12": Stretch("azt1d", "16", "2024-02-02T00:57", "2024-02-29T23:57"),
    "azt1d-13": Stretch("azt1d", "18", "2024-02-17T01:02", "2024-03-15T23:56"),
    "azt1d-14": Stretch("azt1d", "19", "2024-02-19T00:58", "2024-03-17T23:58"),
    "azt1d-15": Stretch("azt1d", "20", "2024-02-20T00:59", "2024-03-18T23:54"),
    "azt1d-16": Stretch("azt1d", "22", "2024-03-06T01:01", "2024-04-02T23:56"),
    "azt1d-17": Stretch("azt1d", "24", "2024-03-08T00:59", "2024-04-04T23:57"),
    "hupa-01": Stretch("hupa", "2", "2018-06-13T22:45", "2018-06-24T23:45"),
    "hupa-02": Stretch("hupa", "4", "2018-07-09T15:30", "2018-07-20T16:45"),
    "hupa-03": Stretch("hupa", "5", "2018-07-09T15:30", "2018-07-22T23:45"),
    "hupa-04": Stretch("hupa", "6", "2018-07-09T15:45", "2018-07-17T14:30"),
    "hupa-05": Stretch("hupa", "7", "2018-09-19T15:00", "2018-10-02T23:45"),
    "hupa-06": Stretch("hupa", "22", "2020-01-17T10:00", "2020-01-30T23:45"),
    "hupa-07": Stretch("hupa", "23", "2020-01-17T00:00", "2020-01-29T23:55"),
    "hupa-08": Stretch("hupa", "24", "2020-01-20T11:30", "2020-01-29T23:55"),
    "hupa-09": Stretch("hupa", "26", "2020-08-24T00:00", "2020-10-10T23:45"),
    "hupa-10": Stretch("hupa", "28", "2022-03-08T00:00", "2022-05-06T23:45"),
    "uom-01": Stretch("uom", "2301", "2023-11-10T00:00", "2024-01-08T23:57"),
    "uom-02": Stretch("uom", "2304", "2023-12-31T10:00", "2024-01-31T23:58"),
    "uom-03": Stretch("uom", "2309", "2024-02-06T00:37", "2024-04-05T23:56"),
    "uom-04": Stretch("uom", "2306", "2023-10-18T00:00", "2023-12-16T23:55"),
    "uom-05": Stretch("uom", "2313", "2023-11-13T00:00", "2024-01-11T23:56"),
    "uom-06": Stretch("uom", "2401", "2024-02-03T00:03", "2024-03-25T23:50"),
    "uom-07": Stretch("uom", "2405", "2024-05-29T00:03", "2024-07-27T23:48"),
}

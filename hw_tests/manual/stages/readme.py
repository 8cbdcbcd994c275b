from hw_tests.manual.stages.nightscout import stage

__all__ = ["stage"]

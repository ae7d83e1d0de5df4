"""What does a GMM estimate average when effects differ, and what would a target of your own give?"""

from gmmlate.errors import GmmlateError, GmmlateWarning

__all__ = ["GmmlateError", "GmmlateWarning"]

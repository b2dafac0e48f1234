"""Stocks with the indices that their assessments used, against those assessments."""

"""The season report: its figures, its page and its workbook."""

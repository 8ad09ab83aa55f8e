"""The one reader of users' CSV, text and workbook files."""

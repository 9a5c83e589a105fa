"""The result of `prmdp order` as a working document: text, CSV, a workbook and a page."""

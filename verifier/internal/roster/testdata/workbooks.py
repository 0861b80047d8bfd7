"""Writes the test workbooks with Debian's python3-openpyxl and python3-xlsxwriter."""

import datetime

import openpyxl
import xlsxwriter


def tidy() -> None:
    """Shared and rich text, a title, a second sheet, numbers, a formula and a hidden row."""
    book = xlsxwriter.Workbook("xlsxwriter.xlsx")
    book.add_worksheet("Read me").write("A1", "Fill in the next sheet")
    sheet = book.add_worksheet("Staff")
    sheet.merge_range("B1:E1", "Staff list", book.add_format({"bold": True}))
    sheet.write_row("B3", ["User Name", "E-mail", "Full name", "DoD ID"])
    sheet.write_row("B4", ["staff-1", "staff-1@example.com"])
    sheet.write_rich_string("D4", "Tést ", book.add_format({"italic": True}), "Cardholder")
    sheet.write_number("E4", 1234567891, book.add_format({"num_format": "0.00E+00"}))
    sheet.write_number("B6", 42, book.add_format({"num_format": "00000"}))
    sheet.write_formula("C6", '=B6&"@example.com"', None, "42@example.com")
    sheet.write("D6", "Test\r\nClerk")
    sheet.write_number("E6", 123456789, book.add_format({"num_format": "0000000000"}))
    sheet.set_row(5, None, None, {"hidden": True})
    book.close()


def spoiled() -> None:
    """Two lists, one of them with cells that lost their values."""
    book = openpyxl.Workbook()
    good, bad = book.create_sheet("Good"), book.create_sheet("Bad")
    for sheet in good, bad:
        sheet.append(["username", "email", "edipi"])
    good.append(["staff-1", None, 1234567890])
    bad.append([datetime.date(2030, 3, 1)])
    bad.append(["staff-3", '=A3&"@example.com"'])
    bad.append(["staff-4", "#REF!"])
    bad.append(["staff-5", None, 123456789])
    bad.append([12345678901234567890])
    book.properties.creator = None
    book.save("openpyxl.xlsx")


tidy()
spoiled()

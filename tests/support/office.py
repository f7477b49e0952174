"""LibreOffice, to save a workbook as another type of file or to print it, and Poppler, to measure the print."""

import subprocess
from xml.etree import ElementTree

from support.programs import need

ZOOM = 3  # sizes come as whole numbers


def converted(path, suffix):
    profile = (path.parent / "office-profile").as_uri()
    command = [need("soffice"), f"-env:UserInstallation={profile}", "--headless", "--convert-to", suffix, path.name]
    subprocess.run(command, cwd=path.parent, check=True, capture_output=True, timeout=120)
    return path.with_suffix(f".{suffix}")


def text_heights(pdf):
    """For each page, the size in points of each piece of text."""
    command = [need("pdftohtml"), "-xml", "-stdout", "-zoom", str(ZOOM), pdf]
    document = ElementTree.fromstring(subprocess.run(command, check=True, capture_output=True).stdout)
    sizes = {font.get("id"): int(font.get("size")) / ZOOM for font in document.iter("fontspec")}
    return [
        {"".join(text.itertext()).strip(): sizes[text.get("font")] for text in page.iter("text")}
        for page in document.iter("page")
    ]

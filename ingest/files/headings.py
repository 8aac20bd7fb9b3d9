import re


def split_unit(text):
    m = re.fullmatch(r"(.*?)\s*[\[(](.*)[\])]", text)
    return (m[1], m[2]) if m else (text, None)

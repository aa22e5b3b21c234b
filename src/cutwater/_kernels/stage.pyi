from typing import Any

class Node:
    def __init__(self, form: Any) -> None: ...

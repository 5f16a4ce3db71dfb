"""Files as people save them, turned into tables; and files written whole or not at all."""

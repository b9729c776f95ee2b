"""The tables of a DuckDB file."""

from reachdb.ingest.formats.workbook import choose_table
from reachdb.ingest.readers.files import File
from reachdb.ingest.readers.raw import Raw, Reading, fresh_name
from reachdb.sql.scripts import literal, quoted


def read_duckdb(file: File, reading: Reading) -> Raw:
    """Only tables are offered: a view is a query, which could read any other file."""
    con, name = reading.con, fresh_name()
    path = literal(str(file.unpacked(reading.scratch).absolute()))
    con.execute(f"ATTACH {path} AS {name} (TYPE duckdb, READ_ONLY)")
    reading.cleanup.callback(con.execute, f"DETACH {name}")
    found = con.execute(f"SELECT schema_name, table_name FROM duckdb_tables() WHERE database_name = '{name}'")
    tables = {
        table if schema == "main" else f"{schema}.{table}": (schema, table)
        for schema, table in found.fetchall()
    }
    chosen = choose_table(list(tables), [], "table", file.label, reading)
    return reading.relation(f"{file.label} [{chosen}]", ".".join(map(quoted, (name, *tables[chosen]))))

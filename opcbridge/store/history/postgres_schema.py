"""The tables in PostgreSQL, version by version. The views are public, so their columns must never change."""

MIGRATIONS = (
    r"""
CREATE TABLE version (version integer NOT NULL);
INSERT INTO version VALUES (0);
CREATE TABLE runs (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, name text NOT NULL UNIQUE, bridge text NOT NULL,
    began timestamptz NOT NULL, seen timestamptz NOT NULL, batches bigint NOT NULL);
CREATE TABLE sources (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY, name text NOT NULL, scope text NOT NULL,
    bridge text NOT NULL, run bigint, UNIQUE (name, scope));
CREATE TABLE paths (id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY, name text NOT NULL UNIQUE);
CREATE TABLE series (source integer, path integer, node_id text NOT NULL, PRIMARY KEY (source, path));
CREATE INDEX ON series (node_id);
CREATE TABLE samples (
    source integer, path integer, time timestamptz, status bigint NOT NULL, number double precision,
    kind smallint NOT NULL, text text, PRIMARY KEY (source, path, time));
CREATE TABLE gaps (source integer, time timestamptz, status bigint NOT NULL, PRIMARY KEY (source, time));
CREATE TABLE statuses (code bigint PRIMARY KEY, name text NOT NULL);
CREATE TABLE event_log (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, bridge text NOT NULL, source integer,
    time timestamptz NOT NULL, event_id bytea NOT NULL, kind text NOT NULL, source_name text NOT NULL,
    severity integer NOT NULL, message text NOT NULL, details text NOT NULL);
CREATE INDEX ON event_log (bridge, time, id);
CREATE INDEX ON event_log (source, time, id);

CREATE VIEW history AS
SELECT entry.node_id, sources.name AS device, entry.time, entry.number AS value, entry.text,
    statuses.name AS status, entry.status AS status_code, sources.bridge
FROM (
    SELECT node_id, source, time, number, text, status FROM series JOIN samples USING (source, path)
    UNION ALL
    SELECT node_id, source, time, NULL, NULL, status FROM series JOIN gaps USING (source)
    WHERE time > (SELECT min(s.time) FROM samples s WHERE s.source = series.source AND s.path = series.path)
) AS entry
JOIN sources ON sources.id = entry.source
LEFT JOIN statuses ON statuses.code = entry.status;

-- One NUL that a client has written would fail every query that looks into the details.
CREATE VIEW events AS
SELECT time, source_name AS device, kind AS type, severity, message,
    replace(details, '\u0000', '\ufffd')::json AS details, event_id, bridge
FROM event_log;
""",
)

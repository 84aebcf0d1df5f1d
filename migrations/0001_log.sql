-- The log, in the layout of postgres-es. `json` keeps the text as it was written, which is what the chain hashes.
CREATE TABLE tallygate.events (
    aggregate_type text   NOT NULL,
    aggregate_id   text   COLLATE "C" NOT NULL,
    sequence       bigint NOT NULL CHECK (sequence > 0),
    event_type     text   NOT NULL,
    event_version  text   NOT NULL,
    payload        json   NOT NULL,
    metadata       json   NOT NULL,
    id             bigint GENERATED ALWAYS AS IDENTITY UNIQUE,
    PRIMARY KEY (aggregate_type, aggregate_id, sequence)
);

-- Committed events that have no position yet.
CREATE TABLE tallygate.unsealed (
    event_id bigint PRIMARY KEY
) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 2000, vacuum_truncate = false);

CREATE TABLE tallygate.chain (
    position bigint PRIMARY KEY CHECK (position > 0),
    event_id bigint NOT NULL UNIQUE,
    hash     bytea  NOT NULL
);

CREATE FUNCTION tallygate.refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION 'tallygate.% is append-only: % is refused', TG_TABLE_NAME, TG_OP;
END $$;

CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON tallygate.events
    FOR EACH STATEMENT EXECUTE FUNCTION tallygate.refuse_change();
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON tallygate.chain
    FOR EACH STATEMENT EXECUTE FUNCTION tallygate.refuse_change();

-- Signed statements of the chain's hash, as they are handed out.
CREATE TABLE tallygate.checkpoints (
    position   bigint  PRIMARY KEY CHECK (position > 0),
    version    integer NOT NULL,
    hash       text    NOT NULL,
    at         text    NOT NULL,
    public_key text    NOT NULL,
    signature  text    NOT NULL
);
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON tallygate.checkpoints
    FOR EACH STATEMENT EXECUTE FUNCTION tallygate.refuse_change();

-- A cache of folded streams, safe to empty. `current_snapshot` is the shape of the state.
CREATE TABLE tallygate.snapshots (
    aggregate_type   text   NOT NULL,
    aggregate_id     text   COLLATE "C" NOT NULL,
    last_sequence    bigint NOT NULL,
    current_snapshot bigint NOT NULL,
    payload          json   NOT NULL,
    PRIMARY KEY (aggregate_type, aggregate_id)
) WITH (fillfactor = 80);

-- How far each reader of the log has come. `mark` is the reader's own, and `error` says why it has stopped.
CREATE TABLE tallygate.consumers (
    name     text   PRIMARY KEY,
    position bigint NOT NULL DEFAULT 0,
    mark     bigint NOT NULL DEFAULT 0,
    error    text,
    retry_at timestamptz
);
INSERT INTO tallygate.consumers (name) VALUES ('nats');

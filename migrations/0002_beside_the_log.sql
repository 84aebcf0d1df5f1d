-- The service's keys. The master key wraps the root key (`wrapped_by` is null), which wraps all others.
CREATE TABLE tallygate.keyring (
    id           uuid  PRIMARY KEY,
    purpose      text  NOT NULL,
    wrapped_by   uuid,
    wrapped      bytea NOT NULL,
    -- Null for the signing key that is published but not yet used.
    activated_at timestamptz,
    retired_at   timestamptz
);
CREATE UNIQUE INDEX one_key_a_purpose ON tallygate.keyring (purpose, (activated_at IS NULL)) WHERE retired_at IS NULL;

-- One key for each person, unknown address, organization and service token, under that subject's id.
CREATE TABLE tallygate.data_keys (
    id         uuid  PRIMARY KEY,
    wrapped_by uuid  NOT NULL,
    wrapped    bytea NOT NULL
);

-- Password hashes and factor secrets, under their owner's key.
CREATE TABLE tallygate.secrets (
    owner  uuid  NOT NULL,
    id     uuid  NOT NULL,
    sealed bytea NOT NULL,
    PRIMARY KEY (owner, id)
);

-- Values that only one stream may hold, such as an address, by keyed digest.
CREATE TABLE tallygate.claims (
    digest bytea PRIMARY KEY,
    owner  uuid  NOT NULL
);
CREATE INDEX ON tallygate.claims (owner);

-- The stream and key of an address or IP that belongs to no account.
CREATE TABLE tallygate.strangers (
    digest     bytea PRIMARY KEY,
    id         uuid  NOT NULL UNIQUE,
    expires_at timestamptz NOT NULL
);
CREATE INDEX ON tallygate.strangers (expires_at);

-- One row for each open session.
CREATE TABLE tallygate.activity (
    session_id     uuid PRIMARY KEY,
    last_active_at timestamptz NOT NULL
) WITH (fillfactor = 70);

CREATE TABLE tallygate.counters (
    digest   bytea  PRIMARY KEY,
    count    bigint NOT NULL,
    refusals bigint NOT NULL DEFAULT 0,
    ends_at  timestamptz NOT NULL
) WITH (fillfactor = 70);

-- Answers from providers and passkeys that have been used, until they would be refused for their age.
CREATE TABLE tallygate.spent (
    digest     bytea PRIMARY KEY,
    expires_at timestamptz NOT NULL
);
CREATE INDEX ON tallygate.spent (expires_at);

-- Mail that is due, under its recipient's key. A row goes when its mail is sent; `due_at` is null once given up.
CREATE TABLE tallygate.mail (
    id        uuid  PRIMARY KEY,
    owner     uuid  NOT NULL,
    kind      text  NOT NULL,
    sealed    bytea NOT NULL,
    queued_at timestamptz NOT NULL,
    due_at    timestamptz,
    attempts  integer NOT NULL DEFAULT 0,
    error     text,
    turn      bigint GENERATED ALWAYS AS IDENTITY
);
CREATE INDEX ON tallygate.mail (due_at, turn);
CREATE INDEX ON tallygate.mail (owner);

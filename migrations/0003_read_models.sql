-- Every table here can be emptied and rebuilt from the log. `email_key` and `client_key` name the keys that a
-- row's personal fields came from, so that destroying a key can scrub them.
INSERT INTO tallygate.consumers (name)
VALUES ('audit'), ('login_failures'), ('sessions'), ('users'), ('organizations');

CREATE TABLE tallygate.audit_events (
    position        bigint PRIMARY KEY,
    type            text NOT NULL,
    at              timestamptz NOT NULL,
    user_id         uuid,
    organization_id uuid,
    session_id      uuid,
    actor           text NOT NULL,
    email           text COLLATE "C",
    ip              inet,
    user_agent      text,
    reason          text,
    data            jsonb NOT NULL,
    email_key       uuid,
    client_key      uuid
);
CREATE INDEX ON tallygate.audit_events (type, position);
CREATE INDEX ON tallygate.audit_events (at);
CREATE INDEX ON tallygate.audit_events (user_id, position) WHERE user_id IS NOT NULL;
CREATE INDEX ON tallygate.audit_events (organization_id, position) WHERE organization_id IS NOT NULL;
CREATE INDEX ON tallygate.audit_events (session_id) WHERE session_id IS NOT NULL;
CREATE INDEX ON tallygate.audit_events (email) WHERE email IS NOT NULL;
CREATE INDEX ON tallygate.audit_events (ip) WHERE ip IS NOT NULL;
-- Nearly every row's keys are its user's, and those are found by `user_id`.
CREATE INDEX ON tallygate.audit_events (email_key) WHERE email_key IS NOT NULL AND email_key IS DISTINCT FROM user_id;
CREATE INDEX ON tallygate.audit_events (client_key) WHERE client_key IS NOT NULL AND client_key IS DISTINCT FROM user_id;

-- Failed attempts, and beside them the successful ones, whose `reason` is null.
CREATE TABLE tallygate.login_attempts (
    position        bigint PRIMARY KEY,
    type            text NOT NULL,
    at              timestamptz NOT NULL,
    user_id         uuid,
    organization_id uuid,
    session_id      uuid,
    email           text COLLATE "C",
    ip              inet,
    reason          text,
    method          text NOT NULL,
    country         text,
    browser         text,
    email_key       uuid,
    client_key      uuid
);
CREATE INDEX ON tallygate.login_attempts (at);
CREATE INDEX ON tallygate.login_attempts (organization_id, at) WHERE organization_id IS NOT NULL;
CREATE INDEX ON tallygate.login_attempts (user_id) WHERE user_id IS NOT NULL;
CREATE INDEX ON tallygate.login_attempts (email_key) WHERE email_key IS NOT NULL AND email_key IS DISTINCT FROM user_id;
CREATE INDEX ON tallygate.login_attempts (client_key) WHERE client_key IS NOT NULL AND client_key IS DISTINCT FROM user_id;

CREATE TABLE tallygate.sessions (
    id              uuid PRIMARY KEY,
    user_id         uuid NOT NULL,
    organization_id uuid,
    method          text NOT NULL,
    device          text NOT NULL,
    browser         text NOT NULL,
    os              text NOT NULL,
    ip              inet,
    city            text,
    country         text,
    created_at      timestamptz NOT NULL,
    refreshed_at    timestamptz NOT NULL,
    expires_at      timestamptz NOT NULL,
    ended_at        timestamptz,
    end_reason      text
);
CREATE INDEX ON tallygate.sessions (user_id);
CREATE INDEX ON tallygate.sessions (expires_at) WHERE ended_at IS NULL;

CREATE TABLE tallygate.users (
    id             uuid PRIMARY KEY,
    email          text COLLATE "C",
    name           text,
    status         text NOT NULL,
    email_verified boolean NOT NULL,
    mfa_enabled    boolean NOT NULL,
    platform_role  text,
    created_at     timestamptz NOT NULL,
    last_login_at  timestamptz,
    locked_until   timestamptz
) WITH (fillfactor = 90);
CREATE INDEX ON tallygate.users (email);

CREATE TABLE tallygate.organizations (
    id         uuid PRIMARY KEY,
    name       text NOT NULL,
    created_at timestamptz NOT NULL
);

CREATE TABLE tallygate.memberships (
    organization_id uuid NOT NULL,
    user_id         uuid NOT NULL,
    role            text NOT NULL,
    department      text,
    joined_at       timestamptz NOT NULL,
    PRIMARY KEY (organization_id, user_id)
);
CREATE INDEX ON tallygate.memberships (user_id);

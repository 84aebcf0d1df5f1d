INSERT INTO tallygate.consumers (name) VALUES ('alerts'), ('alert_detector');

-- Beside the log: what the alert rules have seen within their windows, by keyed digest.
CREATE TABLE tallygate.watches (
    digest  bytea PRIMARY KEY,
    ends_at timestamptz NOT NULL,
    state   jsonb NOT NULL
);
CREATE INDEX ON tallygate.watches (ends_at);

-- A read model. `position` is that of the event that raised the alert.
CREATE TABLE tallygate.alerts (
    id              uuid   PRIMARY KEY,
    position        bigint NOT NULL UNIQUE,
    type            text   NOT NULL,
    kind            text   NOT NULL,
    count           bigint NOT NULL,
    first_at        timestamptz NOT NULL,
    last_at         timestamptz NOT NULL,
    user_id         uuid,
    organization_id uuid,
    session_id      uuid,
    email           text COLLATE "C",
    ip              inet,
    email_key       uuid,
    client_key      uuid,
    key             text GENERATED ALWAYS AS (CASE
        WHEN kind NOT IN ('brute_force', 'password_spray') THEN email
        WHEN family(ip) = 6 THEN text(network(set_masklen(ip, 64)))
        ELSE host(ip) END) STORED
);

ALTER TABLE tallygate.alerts ENABLE ROW LEVEL SECURITY;
CREATE POLICY tenant ON tallygate.alerts FOR SELECT USING (
    (SELECT tallygate.acts_for_platform('super_admin', 'auditor', 'analyst'))
    OR organization_id IN (SELECT tallygate.organization_ids('admin')));

-- The views read as their owner, so they show every organization. Their columns are a public interface.
DO $$ BEGIN
    IF to_regnamespace('analytics') IS NULL THEN CREATE SCHEMA analytics; END IF;
END $$;

CREATE VIEW analytics.login_attempts AS
SELECT position, at, reason IS NULL AS succeeded, reason, method, user_id, organization_id, email, ip, country, browser
FROM tallygate.login_attempts;
COMMENT ON VIEW analytics.login_attempts IS 'One row for each sign-in and each failed password attempt.';

CREATE VIEW analytics.login_failures AS
SELECT position, at, reason, user_id, organization_id, email, ip, country, browser
FROM tallygate.login_attempts WHERE reason IS NOT NULL;
COMMENT ON VIEW analytics.login_failures IS 'One row for each failed password attempt.';

CREATE VIEW analytics.logins_hourly AS
SELECT date_trunc('hour', at, 'UTC') AS hour, organization_id, count(*) - count(reason) AS successes,
       count(reason) AS failures, count(reason)::float8 / count(*) AS failure_rate
FROM tallygate.login_attempts GROUP BY 1, 2;
COMMENT ON VIEW analytics.logins_hourly IS 'Successes and failures for each hour (UTC) and organization that had any.';

CREATE VIEW analytics.alerts AS
SELECT id, position, kind, key, count, first_at, last_at, user_id, organization_id, email, ip FROM tallygate.alerts;
COMMENT ON VIEW analytics.alerts IS 'One row for each attack that was detected.';

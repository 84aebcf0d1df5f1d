-- Identity is a setting of the transaction, so it cannot outlive a request on a pooled connection.
CREATE FUNCTION tallygate.act_as(user_id uuid) RETURNS void LANGUAGE sql AS $$
    SELECT pg_catalog.set_config('tallygate.user_id', coalesce(user_id::text, ''), true)
$$;

CREATE FUNCTION tallygate.current_user_id() RETURNS uuid LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT nullif(pg_catalog.current_setting('tallygate.user_id', true), '')::uuid
$$;

-- The organizations in which the current user holds at least this role.
CREATE FUNCTION tallygate.organization_ids(at_least text DEFAULT 'viewer') RETURNS SETOF uuid
LANGUAGE plpgsql STABLE PARALLEL SAFE SECURITY DEFINER ROWS 5 SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    roles constant text[] := ARRAY['viewer', 'agent', 'manager', 'admin', 'owner'];
BEGIN
    IF array_position(roles, at_least) IS NULL THEN
        RAISE EXCEPTION '% is not a role; the roles are %', at_least, array_to_string(roles, ', ');
    END IF;
    RETURN QUERY
        SELECT m.organization_id
        FROM tallygate.memberships m JOIN tallygate.users u ON u.id = m.user_id AND u.status = 'active'
        WHERE m.user_id = tallygate.current_user_id()
          AND array_position(roles, m.role) >= array_position(roles, at_least);
END $$;

CREATE FUNCTION tallygate.has_role(organization_id uuid, at_least text DEFAULT 'viewer') RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT coalesce(organization_id IN (SELECT tallygate.organization_ids(at_least)), false)
$$;

-- Set only by Tallygate's own requests.
CREATE FUNCTION tallygate.acts_for_platform(VARIADIC roles text[]) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT coalesce(pg_catalog.current_setting('tallygate.platform_role', true) = ANY (roles), false)
$$;

-- The tables' owner writes them and is exempt. Requests read as a role that is not, granted at start-up.
ALTER TABLE tallygate.audit_events ENABLE ROW LEVEL SECURITY;
CREATE POLICY tenant ON tallygate.audit_events FOR SELECT USING (
    (SELECT tallygate.acts_for_platform('super_admin', 'auditor'))
    OR organization_id IN (SELECT tallygate.organization_ids('admin')));

ALTER TABLE tallygate.login_attempts ENABLE ROW LEVEL SECURITY;
CREATE POLICY tenant ON tallygate.login_attempts FOR SELECT USING (
    (SELECT tallygate.acts_for_platform('super_admin', 'auditor', 'analyst'))
    OR organization_id IN (SELECT tallygate.organization_ids('admin')));

ALTER TABLE tallygate.sessions ENABLE ROW LEVEL SECURITY;
CREATE POLICY tenant ON tallygate.sessions FOR SELECT USING (
    (SELECT tallygate.acts_for_platform('super_admin', 'auditor'))
    OR user_id = (SELECT tallygate.current_user_id())
    OR organization_id IN (SELECT tallygate.organization_ids('admin')));

ALTER TABLE tallygate.organizations ENABLE ROW LEVEL SECURITY;
CREATE POLICY tenant ON tallygate.organizations FOR SELECT USING (
    (SELECT tallygate.acts_for_platform('super_admin'))
    OR id IN (SELECT tallygate.organization_ids()));

ALTER TABLE tallygate.memberships ENABLE ROW LEVEL SECURITY;
CREATE POLICY tenant ON tallygate.memberships FOR SELECT USING (
    (SELECT tallygate.acts_for_platform('super_admin'))
    OR organization_id IN (SELECT tallygate.organization_ids()));

ALTER TABLE tallygate.users ENABLE ROW LEVEL SECURITY;
CREATE POLICY tenant ON tallygate.users FOR SELECT USING (
    (SELECT tallygate.acts_for_platform('super_admin', 'auditor'))
    OR id = (SELECT tallygate.current_user_id())
    OR EXISTS (SELECT FROM tallygate.memberships m WHERE m.user_id = users.id));

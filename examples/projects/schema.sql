-- An application's table, protected by Tallygate's memberships. Run it in Tallygate's database, as Tallygate's user or
-- an administrator, after: CREATE ROLE projects_app LOGIN PASSWORD '...';
CREATE SCHEMA app;

-- No foreign key to Tallygate's tables: a rebuild empties and refills them.
CREATE TABLE app.projects (
    id              uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    organization_id uuid NOT NULL,
    name            text NOT NULL
);
CREATE INDEX ON app.projects (organization_id);

-- FORCE binds the table's owner too. Nothing binds a superuser or a role with BYPASSRLS.
ALTER TABLE app.projects ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;

CREATE POLICY members_read ON app.projects FOR SELECT
    USING (organization_id IN (SELECT tallygate.organization_ids()));
CREATE POLICY agents_add ON app.projects FOR INSERT
    WITH CHECK (tallygate.has_role(organization_id, 'agent'));
-- With no WITH CHECK, the new row must pass USING as well, so a project cannot be moved to a stranger.
CREATE POLICY agents_change ON app.projects FOR UPDATE
    USING (organization_id IN (SELECT tallygate.organization_ids('agent')));
CREATE POLICY admins_delete ON app.projects FOR DELETE
    USING (organization_id IN (SELECT tallygate.organization_ids('admin')));

-- USAGE on the schema tallygate opens its functions, and none of its tables.
GRANT USAGE ON SCHEMA app, tallygate TO projects_app;
GRANT SELECT, INSERT, UPDATE, DELETE ON app.projects TO projects_app;

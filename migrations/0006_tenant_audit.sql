-- Who holds a platform role is no business of the organizations that they belong to.
ALTER POLICY tenant ON tallygate.audit_events USING (
    (SELECT tallygate.acts_for_platform('super_admin', 'auditor'))
    OR (organization_id IN (SELECT tallygate.organization_ids('admin'))
        AND type <> 'PLATFORM_ROLE_CHANGED'
        AND NOT (type = 'SIGN_IN_REFUSED' AND reason = 'platform_role')));

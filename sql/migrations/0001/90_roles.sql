-- The role that migrates owns everything. These are the roles that it lets in.
CREATE TABLE drought_store.grantee (
    role_name text PRIMARY KEY,
    access text NOT NULL CHECK (access IN ('pipeline', 'analyst'))
);
INSERT INTO drought_store.grantee VALUES
    ('drought_pipeline', 'pipeline'),
    ('drought_analyst', 'analyst');

-- Runs after every migration and restore, so a later version needs no grants of its own.
-- Functions are guarded by their schema: a view may call one that its reader cannot name.
CREATE PROCEDURE drought_store.apply_grants() LANGUAGE plpgsql AS $$
DECLARE
    who record;
BEGIN
    FOR who IN
        SELECT role_name, access FROM drought_store.grantee JOIN pg_roles ON rolname = role_name
    LOOP
        EXECUTE format('
            GRANT USAGE ON SCHEMA drought TO %1$I;
            GRANT SELECT ON ALL TABLES IN SCHEMA drought TO %1$I', who.role_name);
        CONTINUE WHEN who.access = 'analyst';
        -- pg_dump reads each partition by name, those of years to come too.
        EXECUTE format('
            GRANT USAGE ON SCHEMA drought_store TO %1$I;
            GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA drought_store TO %1$I;
            GRANT SELECT, USAGE ON ALL SEQUENCES IN SCHEMA drought_store TO %1$I;
            ALTER DEFAULT PRIVILEGES IN SCHEMA drought_store
                GRANT SELECT, INSERT, UPDATE, DELETE ON TABLES TO %1$I;
            REVOKE INSERT, UPDATE, DELETE ON drought_store.migration, drought_store.grantee,
                drought_store.grade, drought_store.province FROM %1$I', who.role_name);
    END LOOP;
END $$;

-- A managed server may not let its user create roles; `db grant` then admits existing ones.
DO $$
DECLARE
    name text;
BEGIN
    FOR name IN SELECT role_name FROM drought_store.grantee EXCEPT SELECT rolname FROM pg_roles LOOP
        BEGIN
            EXECUTE format('CREATE ROLE %I NOLOGIN', name);
        EXCEPTION WHEN insufficient_privilege OR duplicate_object OR unique_violation THEN
            NULL;
        END;
    END LOOP;
END $$;

-- Files that users upload for studies, since a case sent over HTTP may name no path on the server.

CREATE TABLE study_uploads (
    site_id integer NOT NULL REFERENCES sites ON DELETE CASCADE,
    name text NOT NULL,
    content bytea NOT NULL,
    author text NOT NULL,
    created_at timestamptz NOT NULL,
    PRIMARY KEY (site_id, name)
);

-- What an operator has paused. An empty association stands for all. pair is as in
-- polyfk.association, and identifies the association under another name.
CREATE TABLE polyfk.pause (
    association text PRIMARY KEY,
    pair text[] NOT NULL,
    since timestamptz NOT NULL DEFAULT now(),
    role text NOT NULL DEFAULT session_user
);

-- When the newest of a row's suspects was first stored. A delay counts from here.
ALTER TABLE polyfk.pending ADD since timestamptz NOT NULL DEFAULT now();

-- When the stream last brought a delete of each key, for the targets of associations with a delay.
-- key is a digest of the target, and then the id. The digest alone stands for all of its keys.
CREATE TABLE polyfk.last_delete (
    key bytea PRIMARY KEY,
    at timestamptz NOT NULL DEFAULT now()
);

CREATE INDEX ON polyfk.last_delete (at);

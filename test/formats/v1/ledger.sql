SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
CREATE TABLE public.callbus_activity (
    namespace text NOT NULL COLLATE pg_catalog."C",
    step integer NOT NULL,
    at double precision NOT NULL,
    interface text NOT NULL COLLATE pg_catalog."C",
    succeeded double precision NOT NULL,
    failed double precision NOT NULL,
    retried double precision NOT NULL,
    timed double precision NOT NULL,
    total_ms double precision NOT NULL,
    max_ms double precision NOT NULL
);
CREATE TABLE public.callbus_calls (
    seq bigint NOT NULL,
    namespace text NOT NULL COLLATE pg_catalog."C",
    id text NOT NULL COLLATE pg_catalog."C",
    interface text NOT NULL COLLATE pg_catalog."C",
    method text NOT NULL COLLATE pg_catalog."C",
    key text COLLATE pg_catalog."C",
    idempotency text COLLATE pg_catalog."C",
    principal text COLLATE pg_catalog."C",
    correlation_id text COLLATE pg_catalog."C",
    parent_id text COLLATE pg_catalog."C",
    created_at double precision NOT NULL,
    reply_to text,
    status text NOT NULL COLLATE pg_catalog."C",
    attempts integer NOT NULL,
    turn integer,
    exposed integer NOT NULL,
    worker text,
    token double precision,
    closing integer NOT NULL,
    parked integer NOT NULL,
    due_at double precision,
    ended_at double precision,
    error_code text COLLATE pg_catalog."C",
    error_name text COLLATE pg_catalog."C",
    history text,
    progress text,
    outcome text,
    body text NOT NULL
);
CREATE SEQUENCE public.callbus_calls_seq_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.callbus_calls_seq_seq OWNED BY public.callbus_calls.seq;
CREATE TABLE public.callbus_errands (
    id text NOT NULL COLLATE pg_catalog."C",
    namespace text NOT NULL COLLATE pg_catalog."C",
    due_at double precision NOT NULL,
    work text NOT NULL
);
CREATE TABLE public.callbus_ledger (
    id text NOT NULL,
    version integer NOT NULL
);
CREATE TABLE public.callbus_marks (
    namespace text NOT NULL COLLATE pg_catalog."C",
    name text NOT NULL COLLATE pg_catalog."C",
    at double precision NOT NULL
);
CREATE TABLE public.callbus_workers (
    id text NOT NULL COLLATE pg_catalog."C",
    namespace text NOT NULL COLLATE pg_catalog."C",
    seen_at double precision NOT NULL,
    report text NOT NULL
);
ALTER TABLE ONLY public.callbus_calls ALTER COLUMN seq SET DEFAULT nextval('public.callbus_calls_seq_seq'::regclass);
INSERT INTO public.callbus_activity (namespace, step, at, interface, succeeded, failed, retried, timed, total_ms, max_ms) VALUES ('formats-v1', 10000, 1704067200000, 'formats.Bank', 1, 1, 0, 2, 4.475080000000162, 4.241959000000861);
INSERT INTO public.callbus_activity (namespace, step, at, interface, succeeded, failed, retried, timed, total_ms, max_ms) VALUES ('formats-v1', 60000, 1704067200000, 'formats.Bank', 1, 1, 0, 2, 4.475080000000162, 4.241959000000861);
INSERT INTO public.callbus_activity (namespace, step, at, interface, succeeded, failed, retried, timed, total_ms, max_ms) VALUES ('formats-v1', 900000, 1704067200000, 'formats.Bank', 1, 1, 0, 2, 4.475080000000162, 4.241959000000861);
INSERT INTO public.callbus_calls (seq, namespace, id, interface, method, key, idempotency, principal, correlation_id, parent_id, created_at, reply_to, status, attempts, turn, exposed, worker, token, closing, parked, due_at, ended_at, error_code, error_name, history, progress, outcome, body) VALUES (1, 'formats-v1', 'finished', 'formats.Bank', 'pay', NULL, '[null,"once"]', NULL, NULL, NULL, 1704067207499, NULL, 'succeeded', 1, NULL, 1, NULL, NULL, 0, 0, NULL, 1704067207623, NULL, NULL, '[{"attempt":1,"startedAt":1704067207573,"endedAt":1704067207623}]', NULL, '{"ok":true,"result":{"account":"zoë","cents":"9007199254740993"}}', '{"v":1,"interface":"formats.Bank","method":"pay","argTypes":["string","bigint","date","bytes"],"args":["zoë","9007199254740993","2023-12-31T23:59:59.999Z","AP8="],"id":"finished","idempotencyKey":"once","mode":"send","ledger":"aBDig5sb"}');
INSERT INTO public.callbus_calls (seq, namespace, id, interface, method, key, idempotency, principal, correlation_id, parent_id, created_at, reply_to, status, attempts, turn, exposed, worker, token, closing, parked, due_at, ended_at, error_code, error_name, history, progress, outcome, body) VALUES (2, 'formats-v1', 'parked', 'formats.Bank', 'pay', NULL, NULL, NULL, NULL, NULL, 1704067207815, NULL, 'failed', 1, NULL, 1, NULL, NULL, 0, 1, NULL, 1704067207851, 'fault', 'Declined', '[{"attempt":1,"startedAt":1704067207836,"endedAt":1704067207851,"error":{"code":"fault","name":"Declined","message":"Declined: { short: 5n }"}}]', NULL, '{"error":{"code":"fault","message":"Declined: { short: 5n }","name":"Declined","data":{"short":"5"},"stack":"Declined: Declined: { short: 5n }"}}', '{"v":1,"interface":"formats.Bank","method":"pay","argTypes":["string","bigint"],"args":["empty","5"],"id":"parked","mode":"send","ledger":"aBDig5sb"}');
INSERT INTO public.callbus_calls (seq, namespace, id, interface, method, key, idempotency, principal, correlation_id, parent_id, created_at, reply_to, status, attempts, turn, exposed, worker, token, closing, parked, due_at, ended_at, error_code, error_name, history, progress, outcome, body) VALUES (3, 'formats-v1', 'cancelled', 'formats.Bank', 'note', NULL, NULL, NULL, NULL, NULL, 1704067208963, NULL, 'cancelled', 0, NULL, 1, NULL, NULL, 0, 0, NULL, 1704067209005, NULL, NULL, NULL, NULL, '{"error":{"code":"cancelled","message":"The call was cancelled."}}', '{"v":1,"interface":"formats.Bank","method":"note","argTypes":["string"],"args":["never"],"id":"cancelled","mode":"send","ledger":"aBDig5sb"}');
INSERT INTO public.callbus_calls (seq, namespace, id, interface, method, key, idempotency, principal, correlation_id, parent_id, created_at, reply_to, status, attempts, turn, exposed, worker, token, closing, parked, due_at, ended_at, error_code, error_name, history, progress, outcome, body) VALUES (4, 'formats-v1', 'queued', 'formats.Bank', 'pay', NULL, NULL, NULL, NULL, NULL, 1704067209040, NULL, 'queued', 0, NULL, 1, NULL, NULL, 0, 0, NULL, NULL, NULL, NULL, NULL, NULL, NULL, '{"v":1,"interface":"formats.Bank","method":"pay","argTypes":["string","bigint","date","bytes"],"args":["zoë","9007199254740993","2023-12-31T23:59:59.999Z","AP8="],"id":"queued","mode":"send","ledger":"aBDig5sb"}');
INSERT INTO public.callbus_calls (seq, namespace, id, interface, method, key, idempotency, principal, correlation_id, parent_id, created_at, reply_to, status, attempts, turn, exposed, worker, token, closing, parked, due_at, ended_at, error_code, error_name, history, progress, outcome, body) VALUES (5, 'formats-v1', 'urgent', 'formats.Bank', 'note', NULL, NULL, NULL, NULL, NULL, 1704067209056, NULL, 'queued', 0, NULL, 1, NULL, NULL, 0, 0, NULL, NULL, NULL, NULL, NULL, NULL, NULL, '{"v":1,"interface":"formats.Bank","method":"note","argTypes":["string"],"args":["now"],"id":"urgent","priority":"high","mode":"send","ledger":"aBDig5sb"}');
INSERT INTO public.callbus_calls (seq, namespace, id, interface, method, key, idempotency, principal, correlation_id, parent_id, created_at, reply_to, status, attempts, turn, exposed, worker, token, closing, parked, due_at, ended_at, error_code, error_name, history, progress, outcome, body) VALUES (6, 'formats-v1', 'delayed', 'formats.Bank', 'note', NULL, NULL, NULL, NULL, NULL, 1704067209076, NULL, 'scheduled', 0, NULL, 1, NULL, NULL, 0, 0, 1706659209067, NULL, NULL, NULL, NULL, NULL, NULL, '{"v":1,"interface":"formats.Bank","method":"note","argTypes":["string"],"args":["later"],"id":"delayed","notBefore":"2024-01-31T00:00:09.067Z","mode":"send","ledger":"aBDig5sb"}');
INSERT INTO public.callbus_calls (seq, namespace, id, interface, method, key, idempotency, principal, correlation_id, parent_id, created_at, reply_to, status, attempts, turn, exposed, worker, token, closing, parked, due_at, ended_at, error_code, error_name, history, progress, outcome, body) VALUES (7, 'formats-v1', 'keyed-1', 'formats.Bank', 'note', 'zoë', NULL, NULL, NULL, NULL, 1704067209103, NULL, 'queued', 0, 2, 1, NULL, NULL, 0, 0, NULL, NULL, NULL, NULL, NULL, NULL, NULL, '{"v":1,"interface":"formats.Bank","method":"note","argTypes":["integer"],"args":[1],"id":"keyed-1","key":"zoë","mode":"send","ledger":"aBDig5sb"}');
INSERT INTO public.callbus_calls (seq, namespace, id, interface, method, key, idempotency, principal, correlation_id, parent_id, created_at, reply_to, status, attempts, turn, exposed, worker, token, closing, parked, due_at, ended_at, error_code, error_name, history, progress, outcome, body) VALUES (8, 'formats-v1', 'keyed-2', 'formats.Bank', 'note', 'zoë', NULL, NULL, NULL, NULL, 1704067209122, NULL, 'queued', 0, 2, 1, NULL, NULL, 0, 0, NULL, NULL, NULL, NULL, NULL, NULL, NULL, '{"v":1,"interface":"formats.Bank","method":"note","argTypes":["integer"],"args":[2],"id":"keyed-2","key":"zoë","mode":"send","ledger":"aBDig5sb"}');
INSERT INTO public.callbus_errands (id, namespace, due_at, work) VALUES ('01a29817-126e-75b3-bf39-e4525bfd1a99', 'formats-v1', 1704067200000, '{"ids":["queued"],"keys":[]}');
INSERT INTO public.callbus_errands (id, namespace, due_at, work) VALUES ('01a29817-127f-78bf-bd84-952305bbc010', 'formats-v1', 1704067200000, '{"ids":["urgent"],"keys":[]}');
INSERT INTO public.callbus_errands (id, namespace, due_at, work) VALUES ('01a29817-128c-7e4b-93f7-1e33fa2f1f47', 'formats-v1', 1704067200000, '{"ids":["delayed"],"keys":[]}');
INSERT INTO public.callbus_errands (id, namespace, due_at, work) VALUES ('01a29817-12b0-74ef-b208-8603fbbcbc8b', 'formats-v1', 1704067200000, '{"ids":[],"keys":["zoë"]}');
INSERT INTO public.callbus_errands (id, namespace, due_at, work) VALUES ('01a29817-12be-7e1e-90b8-cf82c2b5ab1b', 'formats-v1', 1704067200000, '{"ids":[],"keys":["zoë"]}');
INSERT INTO public.callbus_ledger (id, version) VALUES ('aBDig5sb', 1);
INSERT INTO public.callbus_marks (namespace, name, at) VALUES ('formats-v1', 'schedule:monthly', 1704067207477);
SELECT pg_catalog.setval('public.callbus_calls_seq_seq', 8, true);
ALTER TABLE ONLY public.callbus_activity
    ADD CONSTRAINT callbus_activity_pkey PRIMARY KEY (namespace, step, at, interface);
ALTER TABLE ONLY public.callbus_calls
    ADD CONSTRAINT callbus_calls_pkey PRIMARY KEY (seq);
ALTER TABLE ONLY public.callbus_errands
    ADD CONSTRAINT callbus_errands_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.callbus_marks
    ADD CONSTRAINT callbus_marks_pkey PRIMARY KEY (namespace, name);
ALTER TABLE ONLY public.callbus_workers
    ADD CONSTRAINT callbus_workers_pkey PRIMARY KEY (id);
CREATE INDEX callbus_calls_cause ON public.callbus_calls USING btree (namespace, interface, method, error_code, error_name, ended_at, seq) WHERE ((parked = 1) AND (error_code IS NOT NULL));
CREATE INDEX callbus_calls_correlation ON public.callbus_calls USING btree (namespace, correlation_id, created_at, seq) WHERE (correlation_id IS NOT NULL);
CREATE INDEX callbus_calls_created ON public.callbus_calls USING btree (namespace, created_at, seq) WHERE (created_at <> ('-1'::integer)::double precision);
CREATE INDEX callbus_calls_ended ON public.callbus_calls USING btree (namespace, parked, ended_at, seq) WHERE (ended_at IS NOT NULL);
CREATE UNIQUE INDEX callbus_calls_id ON public.callbus_calls USING btree (namespace, id);
CREATE UNIQUE INDEX callbus_calls_idempotency ON public.callbus_calls USING btree (namespace, idempotency) WHERE (idempotency IS NOT NULL);
CREATE INDEX callbus_calls_interface ON public.callbus_calls USING btree (namespace, interface, created_at, seq) WHERE (created_at <> ('-1'::integer)::double precision);
CREATE INDEX callbus_calls_method ON public.callbus_calls USING btree (namespace, method, created_at, seq) WHERE (created_at <> ('-1'::integer)::double precision);
CREATE INDEX callbus_calls_parent ON public.callbus_calls USING btree (namespace, parent_id, created_at, seq) WHERE (parent_id IS NOT NULL);
CREATE INDEX callbus_calls_status ON public.callbus_calls USING btree (namespace, status, created_at, seq) WHERE (created_at <> ('-1'::integer)::double precision);
CREATE INDEX callbus_calls_turn ON public.callbus_calls USING btree (namespace, key, turn, seq) WHERE (turn IS NOT NULL);
CREATE INDEX callbus_errands_due ON public.callbus_errands USING btree (namespace, due_at);

/** Makes a PostgreSQL transaction wait for the disk at its commit, even where the server's default is not to. */
export const SYNC_COMMIT = `select set_config('synchronous_commit', 'on', true) where current_setting('synchronous_commit') = 'off'`;

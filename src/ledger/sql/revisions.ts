import type { VersionedSchema } from '../../storage/database.js';

/**
 * What has been added to the ledger since its first version. A revision only creates tables, so it locks none that is in
 * use, and processes that do not know it keep working.
 */
export const REVISIONS: VersionedSchema = {
  versionTable: 'callbus_revisions',
  migrations: [createRevisions],
};

function createRevisions(): string {
  return `
    create table callbus_revisions (version integer not null);
    insert into callbus_revisions values (0)`;
}

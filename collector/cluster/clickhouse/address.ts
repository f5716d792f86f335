import type { Settings, SettingSpec } from '../../../lib/os/settings.ts';
import { isIdentifier } from './sql.ts';

export const clickhouseSetting: SettingSpec = {
  name: 'clickhouse',
  value: 'URL',
  repeatable: true,
  help: 'A server of the ClickHouse cluster, as http[s]://[USER:PASSWORD@]HOST:PORT[/DATABASE]',
};

export interface ClickHouseAddress {
  /** Any of them will do. */
  readonly servers: readonly URL[];
  readonly database: string;
}

const defaultDatabase = 'waxlog';

/** No message repeats a URL, since it may hold a password. */
export function readClickHouseAddress(settings: Settings): ClickHouseAddress | undefined {
  const servers = settings.texts('clickhouse').map((text) => {
    const url = URL.canParse(text) ? new URL(text) : undefined;
    if (url && /^https?:$/.test(url.protocol) && !url.search && !url.hash && hasSoundEscapes(url)) return url;
    const form = 'must have the form http[s]://[USER:PASSWORD@]HOST:PORT[/DATABASE]';
    throw settings.error('clickhouse', `${form}; in a password, write % / ? # and spaces as %25 %2F %3F %23 and %20`);
  });
  const [database, other] = new Set(servers.map(({ pathname }) => pathname.replace(/^\/|\/$/g, '') || defaultDatabase));
  if (database === undefined) return undefined;
  if (other !== undefined) throw settings.error('clickhouse', 'names two databases; give every server the same one');
  if (!isIdentifier(database)) throw settings.error('clickhouse', 'has an odd database; use letters, digits, _ and -');
  return { servers, database };
}

function hasSoundEscapes({ username, password }: URL): boolean {
  try {
    decodeURIComponent(`${username}:${password}`);
    return true;
  } catch {
    return false;
  }
}

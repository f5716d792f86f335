import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { Serial } from '../../lib/base/waiting.ts';

// chdb embeds a current ClickHouse without a server, so this program stands in for the HTTP interface and ON CLUSTER.
// The engine creates replicated tables but cannot write to them. Each is therefore created as it stands under another
// name, and then without replication for use. Such an engine never closes, so it has a process of its own.

/** Parameters of the HTTP interface, and a setting that would have the engine dial a port that it does not serve. */
const ignored = ['query', 'query_id', 'database', 'wait_end_of_query', 'prefer_localhost_replica'];
const replication = /Replicated(ReplacingMergeTree\()'[^']*', '[^']*',?/;

const [folder] = process.argv.slice(2);
const { Session } = createRequire(new URL('../../node_modules/.chdb/', import.meta.url))('chdb');
const session = new Session(join(folder, 'data'), { connectionArgs: [`--config-file=${folder}/config.xml`] });
const turns = new Serial();
const run = async (text: string) => (await session.queryAsync(text, { format: 'TSV' })).bytes();

async function execute(given: string) {
  const statement = /^(CREATE|ALTER)/.test(given) ? given.replace(/ON CLUSTER \S+/, '') : given;
  if (!statement.startsWith('CREATE') || !replication.test(statement)) return run(statement);
  await run(statement.replace('_local', '_replicated'));
  return run(statement.replace(replication, '$1'));
}

async function answer(parameters: URLSearchParams, body: Buffer) {
  const settings = [...parameters].filter(([name]) => !ignored.includes(name));
  if (settings.length === 0) return execute(body.toString());
  const insert = parameters.get('query');
  if (insert) writeFileSync(join(folder, 'rows'), body);
  await run(`SET ${settings.map(([name, value]) => `${name} = '${value}'`).join()}`);
  try {
    return await execute(insert?.replace(/FORMAT Native\s*$/, `FROM INFILE '${folder}/rows' $&`) ?? body.toString());
  } finally {
    await run(`SET ${settings.map(([name]) => `${name} = DEFAULT`).join()}`);
  }
}

const server = createServer(async (request, response) => {
  try {
    const [{ searchParams }, body] = [new URL(request.url, 'http://engine'), await buffer(request)];
    response.end(await turns.run(() => answer(searchParams, body)));
  } catch (error) {
    response.writeHead(500).end(error.message);
  }
});
server.listen(0, '127.0.0.1', () => console.log(`serving http://127.0.0.1:${server.address().port}`));

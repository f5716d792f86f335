import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { Serial } from '../../platform/waiting.ts';
import { scratchFolder } from '../support/processes.ts';

/** Parameters of the HTTP interface, which are no settings. */
const httpParameters = ['query', 'query_id', 'database', 'wait_end_of_query'];

/** A current ClickHouse. chdb embeds the engine without its HTTP interface, so this stands in for that. */
export async function startEngine() {
  const { Session } = createRequire(new URL('../../node_modules/.chdb/', import.meta.url))('chdb');
  const folder = scratchFolder();
  const session = new Session(join(folder, 'data'));
  const turns = new Serial();
  const execute = async (statement: string) => (await session.queryAsync(statement, { format: 'TSV' })).bytes();

  async function answer(parameters: URLSearchParams, body: Buffer) {
    const settings = [...parameters].filter(([name]) => !httpParameters.includes(name));
    const insert = parameters.get('query');
    if (insert) writeFileSync(join(folder, 'rows'), body);
    await execute(`SET ${settings.map(([name, value]) => `${name} = '${value}'`).join()}`);
    try {
      return await execute(insert?.replace(/FORMAT Native\s*$/, `FROM INFILE '${folder}/rows' $&`) ?? body.toString());
    } finally {
      await execute(`SET ${settings.map(([name]) => `${name} = DEFAULT`).join()}`);
    }
  }

  const server = createServer(async (request, response) => {
    const [{ searchParams }, body] = [
      new URL(request.url, 'http://engine'),
      await buffer(request).catch(() => undefined),
    ];
    if (!body) return;
    await turns
      .run(() => answer(searchParams, body))
      .then(
        (bytes) => response.end(bytes),
        (error) => response.writeHead(500).end(error.message),
      );
  });
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  return {
    url: `http://127.0.0.1:${server.address().port}`,
    execute: (statement: string) =>
      turns.run(async () =>
        Buffer.from(await execute(statement))
          .toString()
          .trim(),
      ),
    async stop() {
      server.close().closeAllConnections();
      await turns.run(async () => session.close());
    },
  };
}

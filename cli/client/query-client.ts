import { collect, mapAhead, mapEach } from '../../lib/base/batches.ts';
import { type Bytes, bytesFromBuffer } from '../../lib/base/bytes.ts';
import type { Boot, JournalInfo, Query, QueryEvent } from '../../lib/query/query.ts';
import { bootFromWire, eventsFromWire, journalInfoFromWire, queryToWire } from '../../lib/rpc/query-wire.ts';
import { QueryService } from '../../proto/gen/waxlog/v1/query_pb.ts';
import { FailoverConnection } from './failover.ts';

/** The thread pool decompresses this many responses while an earlier one is printed. */
const responsesAhead = 3;

const { method } = QueryService;

/** The calls of QueryService, with plain data in place of protobuf messages. */
export class QueryClient extends FailoverConnection {
  async *query(query: Query): AsyncGenerator<QueryEvent> {
    const responses = this.stream(method.query, { ...queryToWire(query), frames: true });
    for await (const events of mapAhead(responses, eventsFromWire, responsesAhead)) yield* events;
  }

  fieldNames(): Promise<string[]> {
    return collect(mapEach(this.stream(method.listFieldNames, {}), ({ names }) => names));
  }

  fieldValues(name: string): AsyncGenerator<Bytes[]> {
    const responses = this.stream(method.listFieldValues, { name });
    return mapEach(responses, ({ values }) => values.map((value) => bytesFromBuffer(value)));
  }

  boots(): Promise<Boot[]> {
    return collect(mapEach(this.stream(method.listBoots, {}), ({ boots }) => boots.map(bootFromWire)));
  }

  async describe(): Promise<JournalInfo> {
    const [info] = await collect(mapEach(this.stream(method.describe, {}), (info) => [journalInfoFromWire(info)]));
    return info!;
  }
}

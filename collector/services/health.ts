import { quote, WaxlogError } from '../../lib/base/error.ts';
import { pause } from '../../lib/base/waiting.ts';
import { Health, HealthCheckResponse_ServingStatus as Status } from '../../proto/gen/grpc/health/v1/health_pb.ts';
import { IngestService } from '../../proto/gen/waxlog/v1/ingest_pb.ts';
import { members, type Route, streaming, unary } from './route.ts';

const watchIntervalMs = 1000;

/** The server as a whole, named '', and the ingest service report SERVING only while entries can be stored. */
export function healthRoutes(routes: readonly Route[], canStore: () => boolean): Route[] {
  const statusOf = (service: string): Status => {
    if (service === '' || service === IngestService.typeName) return canStore() ? Status.SERVING : Status.NOT_SERVING;
    return routes.some(({ method }) => method.parent.typeName === service) ? Status.SERVING : Status.SERVICE_UNKNOWN;
  };
  return [
    unary(Health.method.check, members, ({ service }) => {
      const status = statusOf(service);
      if (status === Status.SERVICE_UNKNOWN) throw new WaxlogError('unknown', `there is no service ${quote(service)}`);
      return { status };
    }),
    streaming(Health.method.watch, members, async function* ({ service }, { signal }) {
      for (let sent: Status | undefined; !signal.aborted; await pause(watchIntervalMs, signal)) {
        if (sent !== statusOf(service)) yield { status: (sent = statusOf(service)) };
      }
    }),
  ];
}

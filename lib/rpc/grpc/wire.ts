import {
  create,
  type DescMessage,
  type DescMethod,
  fromBinary,
  type MessageInitShape,
  toBinary,
} from '@bufbuild/protobuf';
import { logVerbosity, type MethodDefinition, setLogVerbosity } from '@grpc/grpc-js';
import { viewAsBuffer } from '../../base/bytes.ts';
import { maxMessageBytes, mebibyte } from '../../base/limits.ts';

// gRPC's own log lines would only repeat the errors that callers get.
if (!process.env.GRPC_VERBOSITY) setLogVerbosity(logVerbosity.NONE);

/** How often each end pings a quiet connection, and how long it waits for the answer. */
const keepaliveMs = 20_000;

export const channelOptions = {
  'grpc.max_receive_message_length': maxMessageBytes,
  'grpc.keepalive_time_ms': keepaliveMs,
  'grpc.keepalive_timeout_ms': keepaliveMs,
  'grpc.enable_channelz': 0,
  // HTTP/2's default of 64 KiB would cap a link with a 50 ms round trip at 1.3 MB/s.
  'grpc-node.flow_control_window': 2 * mebibyte,
};

export function methodDefinition(method: DescMethod): MethodDefinition<unknown, unknown> {
  const encoder = (schema: DescMessage) => (message: unknown) =>
    viewAsBuffer(toBinary(schema, create(schema, message as MessageInitShape<DescMessage>)));
  return {
    path: `/${method.parent.typeName}/${method.name}`,
    requestStream: method.methodKind === 'bidi_streaming' || method.methodKind === 'client_streaming',
    responseStream: method.methodKind === 'bidi_streaming' || method.methodKind === 'server_streaming',
    requestSerialize: encoder(method.input),
    requestDeserialize: (bytes) => fromBinary(method.input, bytes),
    responseSerialize: encoder(method.output),
    responseDeserialize: (bytes) => fromBinary(method.output, bytes),
  };
}

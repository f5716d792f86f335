import { createFileRegistry, type DescFile, type MessageInitShape, toBinary } from '@bufbuild/protobuf';
import { FileDescriptorProtoSchema } from '@bufbuild/protobuf/wkt';
import { mapEach } from '../../lib/base/batches.ts';
import { quote } from '../../lib/base/error.ts';
import { statusOfCode } from '../../lib/rpc/grpc/status.ts';
import {
  ServerReflection,
  type ServerReflectionRequest,
  type ServerReflectionResponseSchema,
} from '../../proto/gen/grpc/reflection/v1/reflection_pb.ts';
import { ServerReflection as AlphaReflection } from '../../proto/gen/grpc/reflection/v1alpha/reflection_pb.ts';
import { duplex, members, type Route } from './route.ts';

type Answer = MessageInitShape<typeof ServerReflectionResponseSchema>['messageResponse'];

/** Describes the services of `routes`, and itself. */
export function reflectionRoutes(routes: readonly Route[]): Route[] {
  const own = [ServerReflection, AlphaReflection];
  const services = [...new Set([...routes.map(({ method }) => method.parent), ...own])];
  const files = [...new Set(services.flatMap(({ file }) => withImports(file)))];
  const types = createFileRegistry(
    ...files.map(({ proto }) => createFileRegistry(proto, (name) => files.find((file) => file.proto.name === name))),
  );

  function answer({ messageRequest: request }: ServerReflectionRequest): Answer {
    switch (request.case) {
      case 'listServices':
        return { case: 'listServicesResponse', value: { service: services.map(({ typeName: name }) => ({ name })) } };
      case 'fileByFilename':
        return fileAnswer(types.getFile(request.value), request.value);
      case 'fileContainingSymbol': {
        const parent = types.get(request.value.replace(/\.\w+$/, ''));
        const parts = parent?.kind === 'service' ? parent.methods : parent?.kind === 'message' ? parent.fields : [];
        const isPart = parts.some(({ name }) => request.value.endsWith(`.${name}`));
        return fileAnswer((isPart ? parent : types.get(request.value))?.file, request.value);
      }
      case 'allExtensionNumbersOfType':
        if (!types.getMessage(request.value)) return notFound(request.value);
        return { case: 'allExtensionNumbersResponse', value: { baseTypeName: request.value } };
      case 'fileContainingExtension':
        return notFound(`${request.value.containingType}.${request.value.extensionNumber}`);
      case undefined:
        return { case: 'errorResponse', value: { errorCode: statusOfCode.invalid, errorMessage: 'nothing is asked' } };
    }
  }

  return own.map(({ method }) =>
    duplex(method.serverReflectionInfo, members, (requests) =>
      mapEach(requests, (request) => ({
        validHost: request.host,
        originalRequest: request,
        messageResponse: answer(request),
      })),
    ),
  );
}

/** The file itself comes first. */
function withImports(file: DescFile): DescFile[] {
  return [...new Set([file, ...file.dependencies.flatMap(withImports)])];
}

function fileAnswer(file: DescFile | undefined, name: string): Answer {
  if (!file) return notFound(name);
  const fileDescriptorProto = withImports(file).map(({ proto }) => toBinary(FileDescriptorProtoSchema, proto));
  return { case: 'fileDescriptorResponse', value: { fileDescriptorProto } };
}

function notFound(name: string): Answer {
  const errorMessage = `the collector knows nothing named ${quote(name)}`;
  return { case: 'errorResponse', value: { errorCode: statusOfCode.unknown, errorMessage } };
}

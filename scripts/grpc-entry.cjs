/* global require, module */
/* eslint-disable @typescript-eslint/no-require-imports */

// The entry point of dist/lib-grpc.js. That of grpc-js also loads its server and every load balancer, which costs a
// small query 4% more. The names that a client uses are exported directly, and any other loads the whole library.

// The library's modules import each other in a cycle, which works only when it is entered here.
require('@grpc/grpc-js/build/src/channel');
require('@grpc/grpc-js/build/src/resolver-dns').setup();
require('@grpc/grpc-js/build/src/load-balancer-pick-first').setup();

const forClients = {
  ChannelCredentials: require('@grpc/grpc-js/build/src/channel-credentials').ChannelCredentials,
  Client: require('@grpc/grpc-js/build/src/client').Client,
  Metadata: require('@grpc/grpc-js/build/src/metadata').Metadata,
  connectivityState: require('@grpc/grpc-js/build/src/connectivity-state').ConnectivityState,
  logVerbosity: require('@grpc/grpc-js/build/src/constants').LogVerbosity,
  setLogVerbosity: require('@grpc/grpc-js/build/src/logging').setLoggerVerbosity,
};

const wholeLibrary = new Proxy({}, { get: (_, name) => require('@grpc/grpc-js')[name] });

module.exports = Object.setPrototypeOf(forClients, wholeLibrary);

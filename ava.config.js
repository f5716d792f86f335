export default {
  files: ['test/**/*.test.ts', '!test/cluster/**', '!test/faults/**', '!test/release/**'],
  extensions: { ts: 'module' },
  nodeArguments: ['--import=tsx'],
  workerThreads: false,
  concurrency: 3,
  timeout: '3m',
};

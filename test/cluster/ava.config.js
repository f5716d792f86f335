import base from '../../ava.config.js';

// Each file starts five servers of its own.
export default { ...base, files: ['test/cluster/**/*.test.ts'], concurrency: 2 };

// From the top down. A layer may import itself and those below it.
const layers = [
  ['cli/'],
  ['gateway/', 'adapters/'],
  ['index.ts', 'gate/'],
  ['analysis/'],
  ['mechanisms/', 'directories/', 'filters/', 'lists/'],
  ['session/', 'stores/'],
  ['decision/'],
  ['policy/'],
  ['match/'],
  ['http/'],
];

const within = (folders) => `^src/(${folders.join('|')})`;

module.exports = {
  forbidden: [
    ...layers.slice(1).map((layer, index) => ({
      name: 'imports-run-downward',
      severity: 'error',
      from: { path: within(layer) },
      to: { path: within(layers.slice(0, index + 1).flat()) },
    })),
    { name: 'no-cycles', severity: 'error', from: {}, to: { circular: true } },
    {
      name: 'every-file-has-a-layer',
      severity: 'error',
      from: { path: '^src/', pathNot: within(layers.flat()) },
      to: {},
    },
    {
      name: 'match-and-http-do-no-io',
      severity: 'error',
      from: { path: '^src/(match|http)/' },
      to: { dependencyTypes: ['core'], path: '^(node:)?(fs|child_process|dns|dgram|https|tls)' },
    },
    {
      name: 'only-runtime-dependencies',
      severity: 'error',
      from: { path: '^src/' },
      to: { dependencyTypes: ['npm-dev', 'npm-no-pkg', 'npm-unknown'], dependencyTypesNot: ['npm-peer'] },
    },
    {
      name: 'frameworks-only-in-adapters',
      severity: 'error',
      from: { path: '^src/', pathNot: '^src/adapters/' },
      to: { path: 'node_modules/(express|fastify|koa|hono|@nestjs)/' },
    },
  ],
  options: {
    doNotFollow: { path: 'node_modules' },
    tsPreCompilationDeps: true,
    enhancedResolveOptions: { exportsFields: ['exports'], conditionNames: ['import', 'node', 'default'] },
  },
};

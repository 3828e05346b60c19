// From the top down. A folder may import itself and the layers below it, but not its siblings in the same layer.
const layers = [
  ['cli/'],
  ['gateway/'],
  // Nest runs on Express or on Fastify.
  ['hosts/nest/'],
  ['express', 'fastify', 'koa', 'hono', 'node', 'fetch', 'next', 'sveltekit', 'socket.io', 'context', 'testing'].map(
    (host) => `hosts/${host}/`,
  ),
  ['hosts/core/'],
  ['index.ts'],
  ['gate/'],
  ['spring/'],
  ['analysis/'],
  ['mechanisms/', 'directories/', 'filters/', 'lists/'],
  ['passwords/', 'outbound/'],
  ['session/', 'stores/'],
  ['pipeline/'],
  ['contracts/'],
  ['policy/'],
  ['match/'],
  ['http/'],
  ['util/'],
];

const within = (folders) => `^src/(${folders.join('|')})`;
const SHARED_BY_MECHANISMS = 'shared/|browser/|sign-on/';

module.exports = {
  forbidden: [
    ...layers.slice(1).map((layer, index) => ({
      name: 'imports-run-downward',
      severity: 'error',
      from: { path: within(layer) },
      to: { path: within(layers.slice(0, index + 1).flat()) },
    })),
    ...layers.map((layer) => ({
      name: 'siblings-do-not-import-each-other',
      severity: 'error',
      from: { path: within(layer) },
      to: { path: within(layer), pathNot: '^src/$1' },
    })),
    {
      name: 'a-mechanism-imports-no-other',
      severity: 'error',
      from: { path: '^src/mechanisms/([^/]+)', pathNot: '^src/mechanisms/index.ts' },
      to: { path: '^src/mechanisms/', pathNot: `^src/mechanisms/($1|${SHARED_BY_MECHANISMS})` },
    },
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
      to: {
        dependencyTypes: ['npm-dev', 'npm-no-pkg', 'npm-unknown'],
        dependencyTypesNot: ['npm-peer'],
        // Nest is only in peerDependenciesMeta. In peerDependencies, even `*` can end an install in ERESOLVE.
        pathNot: `node_modules/(@nestjs/(common|core)|${require('./scripts/built-in.json').join('|')})/`,
      },
    },
    {
      name: 'frameworks-only-in-hosts',
      severity: 'error',
      from: { path: '^src/', pathNot: '^src/hosts/' },
      to: { path: 'node_modules/(express|fastify|koa|hono|@nestjs)/' },
    },
  ],
  options: {
    doNotFollow: { path: 'node_modules' },
    tsPreCompilationDeps: true,
    enhancedResolveOptions: { exportsFields: ['exports'], conditionNames: ['import', 'node', 'default'] },
  },
};

import { readFile } from 'node:fs/promises';
import { isRecord } from '../util/is-record.js';
import { decodeText } from '../util/text-file.js';

/** The lines that put a gate into an application, given the policy's file name as a string literal. */
type MountingLines = (file: string) => string[];

function withProtect(host: string, mount: string): MountingLines {
  return (file) => [
    "import { createGate, loadPolicy } from 'gatechain';",
    `import { protect } from 'gatechain/${host}';`,
    '',
    `const gate = await createGate(await loadPolicy(${file}));`,
    mount,
  ];
}

// The frameworks that build on others come first, since their projects may list Express or Fastify too.
const FRAMEWORKS: readonly (readonly [packageName: string, title: string, lines: MountingLines])[] = [
  [
    '@nestjs/core',
    'Nest',
    (file) => [
      "import { GatechainModule } from 'gatechain/nest';",
      '',
      `@Module({ imports: [GatechainModule.forRoot(${file})] })`,
    ],
  ],
  ['next', 'Next.js', withProtect('next', 'export const proxy = protect(gate); // in proxy.ts')],
  [
    '@sveltejs/kit',
    'SvelteKit',
    withProtect('sveltekit', 'export const handle = protect(gate); // in src/hooks.server.ts'),
  ],
  ['fastify', 'Fastify', withProtect('fastify', 'await app.register(protect(gate));')],
  ['koa', 'Koa', withProtect('koa', 'app.use(protect(gate));')],
  ['hono', 'Hono', withProtect('hono', 'app.use(protect(gate));')],
  ['express', 'Express', withProtect('express', 'app.use(protect(gate));')],
  ['graphql-yoga', 'Yoga', withProtect('node', 'const server = createServer(protect(gate, yoga));')],
];

const SOCKET_IO_PACKAGES = ['socket.io', '@nestjs/platform-socket.io'];
const SOCKET_IO_LINES = [
  '',
  '// Socket.IO takes its requests before any middleware. Where its server, io, is created:',
  "import { protect as protectSockets } from 'gatechain/socket.io';",
  'protectSockets(gate, io);',
];
const nodeLines = withProtect('node', 'const server = createServer(protect(gate, handler));');

export interface Mounting {
  readonly framework: string;
  readonly lines: readonly string[];
}

/** How to mount the gate in the framework that the current folder's package.json depends on, if it names one. */
export async function findMounting(policyFile: string): Promise<Mounting | undefined> {
  // Without a readable package.json, the gateway is still a way to use the policy.
  const manifest: unknown = await readFile('package.json')
    .then((bytes) => JSON.parse(decodeText(bytes, 'package.json')))
    .catch(() => undefined);
  if (!isRecord(manifest)) return undefined;
  const file = /^[\w./-]+$/.test(policyFile) ? `'${policyFile}'` : JSON.stringify(policyFile);
  const sections = [manifest.dependencies, manifest.devDependencies].filter(isRecord);
  const hasSocketIo = sections.some((section) => SOCKET_IO_PACKAGES.some((name) => name in section));
  for (const section of sections) {
    const found = FRAMEWORKS.find(([packageName]) => packageName in section);
    if (found) return { framework: found[1], lines: [...found[2](file), ...(hasSocketIo ? SOCKET_IO_LINES : [])] };
  }
  return hasSocketIo ? { framework: 'Node', lines: [...nodeLines(file), ...SOCKET_IO_LINES] } : undefined;
}

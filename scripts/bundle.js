// Joins the source and the built-in libraries into few files.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire, isBuiltin } from 'node:module';
import { basename, isAbsolute, join, resolve } from 'node:path';
import { brotliCompressSync } from 'node:zlib';
import { build } from 'rolldown';
import { minifySync } from 'rolldown/utils';

// Node takes about a millisecond for each module, and these libraries have many, or install many times the code that we use.
// Those that check a credential, match a request or speak to an upstream stay outside, where `npm update` can bring their fixes.
// @simplewebauthn/server is the exception: it installs 4 MB, most of it for attestation, which we do not check.
const BUILT_IN = JSON.parse(readFileSync('scripts/built-in.json', 'utf8'));

export const isLibrary = (id) => !/^(\.|src\/|\0)/.test(id) && !isAbsolute(id);

/** Rolldown's `external`: everything but the given libraries and what they import. */
const allBut = (libraries) => (id, importer) =>
  isBuiltin(id) ||
  (isLibrary(id) && !libraries.some((name) => `${id}/`.startsWith(`${name}/`)) && !importer?.includes('node_modules'));

// zod keeps its settings on globalThis. Our copy must neither add globals nor take on the settings of an application's zod.
const privateZodSettings = {
  name: 'private-zod-settings',
  transform: (code, id) =>
    /[\\/]zod[\\/]/.test(id) && code.includes('__zod_global')
      ? { code: `const zodGlobals = {};${code.replaceAll('globalThis', 'zodGlobals')}`, map: null }
      : undefined,
};

// yaml reads these variables for every token, which is slow. If one were set, it would print the policy, secrets included.
const noYamlDebugging = {
  name: 'no-yaml-debugging',
  transform: (code, id) =>
    /node_modules.yaml/.test(id)
      ? { code: code.replace(/\w+\.env\.LOG_(TOKENS|STREAM)/g, 'false'), map: null }
      : undefined,
};

// prom-client needs these for summaries and exemplars, pino for transports, and @simplewebauthn/server for the
// certificates of an attestation. We use none of them, and reflect-metadata would add functions to `Reflect`.
const UNUSED = [
  [/node_modules.(prom-client|pino)/, /^(tdigest|@opentelemetry\/api|\.\/(lib\/)?transport)$/],
  [/node_modules.@simplewebauthn/, /^(@peculiar\/x509|reflect-metadata)$/],
];
const leaveOutUnused = {
  name: 'leave-out-unused',
  // An empty module for each name, since a shared one would make one library's chunk import another's.
  resolveId: (id, importer) =>
    UNUSED.some(([library, unused]) => library.test(importer) && unused.test(id)) ? `\0unused/${id}` : undefined,
  load: (id) => (id.startsWith('\0unused/') ? 'module.exports = {};' : undefined),
};

// Of this package's 2 MB we use one list, which is small once it is sorted and compressed.
const onlyCommonPasswords = {
  name: 'only-common-passwords',
  transform(_code, id) {
    if (!/language-common.dist.index\.cjs$/.test(id)) return undefined;
    const list = createRequire(import.meta.url)('@zxcvbn-ts/language-common').dictionary['passwords-common'];
    const packed = brotliCompressSync(list.toSorted().join('\n')).toString('base64');
    const code = `const { brotliDecompressSync } = globalThis.process.getBuiltinModule('node:zlib');
exports.dictionary = { 'passwords-common': String(brotliDecompressSync(Buffer.from('${packed}', 'base64'))).split('\\n') };`;
    return { code, map: { mappings: '' } };
  },
};

// Our CommonJS files hold the `require` calls that an application's bundler must see, so they stay as they are, unless
// one requires a library that is built in.
const copyCommonJs = (libraries) => ({
  name: 'copy-commonjs',
  resolveId(id, importer) {
    if (!id.endsWith('.cjs') || importer.includes('node_modules')) return undefined;
    const source = readFileSync(resolve(importer, '..', id), 'utf8');
    if (libraries.some((name) => source.includes(`require('${name}')`))) return undefined;
    const fileName = `chunks/${basename(id)}`;
    this.emitFile({ type: 'asset', fileName, source });
    return { id: resolve('src', fileName), external: 'relative' };
  },
});

const claimBuild = (loader) => ({
  name: 'claim-build',
  transform(code, id) {
    if (!this.getModuleInfo(id)?.isEntry) return undefined;
    const file = JSON.stringify(resolve('src/util/one-build.cjs'));
    return { code: `${code}\nimport { claimBuild } from ${file};\nclaimBuild('${loader}');`, map: null };
  },
});

// Otherwise a built-in library would get Node's modules from `createRequire(import.meta.url)`, which fails in a CommonJS bundle.
const getNodeModules = {
  name: 'get-node-modules',
  transform(code, id) {
    if (!id.includes('node_modules')) return undefined;
    const replace = (call, name) => (isBuiltin(name) ? `globalThis.process.getBuiltinModule('${name}')` : call);
    // With no mappings, which for a library would only add size.
    return { code: code.replace(/\brequire\('([\w:]+)'\)/g, replace), map: { mappings: '' } };
  },
};

const isOurs = (id) => !/^\0|node_modules/.test(id);

/** A library and its dependencies get a chunk of their own. */
const chunkFor = (library) => ({
  name: library.replace('@', '').replace('/', '-'),
  test: (id) => id.replaceAll('\\', '/').includes(`/node_modules/${library}/`),
});

// Our own code stays readable. A library's functions and classes keep their names, for stack traces.
const minifyLibraries = {
  name: 'minify-libraries',
  generateBundle(_options, files) {
    for (const [name, file] of Object.entries(files)) {
      if (!file.moduleIds?.some((id) => id.includes('node_modules')) || file.moduleIds.some(isOurs)) continue;
      const mangle = { toplevel: true, keepNames: { function: true, class: true } };
      const { code, errors } = minifySync(name, file.code, { compress: false, mangle });
      if (errors.length > 0) this.error(errors[0].message);
      file.code = code;
      delete files[`${name}.map`];
    }
  },
};

// The maps embed our sources, since src/ is not shipped, and an application's debugger and bundler look for them. The
// chunks that only the command loads go without: a stack trace needs only the positions.
const embedOnlyImportedSources = {
  name: 'embed-only-imported-sources',
  generateBundle(_options, files) {
    const imported = new Set(Object.keys(files).filter((name) => files[name].isEntry && name.endsWith('index.js')));
    // The loop also visits what it adds.
    for (const name of imported)
      for (const next of files[name]?.imports?.concat(files[name].dynamicImports) ?? []) imported.add(next);
    for (const [name, file] of Object.entries(files))
      if (name.endsWith('.map') && !imported.has(name.slice(0, -'.map'.length)))
        file.source = JSON.stringify({ ...JSON.parse(file.source), sourcesContent: undefined });
  },
};

/** Rolldown's options that both builds share. `loader` is `import` or `require`. */
export function optionsFor(loader, names, alsoBuiltIn = []) {
  const libraries = [...BUILT_IN, ...alsoBuiltIn];
  return {
    plugins: [
      privateZodSettings,
      noYamlDebugging,
      leaveOutUnused,
      onlyCommonPasswords,
      copyCommonJs(libraries),
      claimBuild(loader),
      getNodeModules,
      minifyLibraries,
    ],
    input: Object.fromEntries(names.map((name) => [name, `src/${name}.ts`])),
    platform: 'node',
    // web-tree-sitter calls `eval` for a parser that embeds JavaScript, which none of ours does.
    checks: { eval: false },
    external: allBut(libraries),
    output: {
      dir: 'dist',
      codeSplitting: { groups: [...libraries.map(chunkFor), { name: 'core', test: /src.gate.(gate|load)\.ts$/ }] },
      // The declarations and the maps have the doc comments.
      comments: { jsdoc: false },
    },
  };
}

/** Builds `dist/NAME.js` for entries such as `hosts/koa/index`, and gives Rolldown's output. */
export async function bundleModules(names) {
  const options = optionsFor('import', names);
  const { output } = await build({
    ...options,
    plugins: [...options.plugins, embedOnlyImportedSources],
    input: {
      ...options.input,
      // Beside the chunks that start them.
      'chunks/worker': 'src/cli/serve/worker.ts',
      'chunks/reload-thread': 'src/gate/reload/thread/main.ts',
    },
    output: {
      ...options.output,
      chunkFileNames: 'chunks/[name]-[hash].js',
      sourcemap: true,
    },
  });
  return output;
}

/** Writes the name, version and licence of each library that the given chunks hold. */
export function writeLicenses(chunks) {
  const ids = chunks.flatMap(({ moduleIds }) => moduleIds ?? []);
  const folders = new Set(ids.flatMap((id) => /^.*node_modules[\\/](@[^\\/]+[\\/])?[^\\/]+/.exec(id)?.[0] ?? []));
  const texts = [...folders].sort().map((folder) => {
    const { name, version, license, author } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
    const file = readdirSync(folder).find((candidate) => /^licen[cs]e/i.test(candidate));
    const text = file ? readFileSync(join(folder, file), 'utf8') : `${license} licence, by ${author?.name ?? author}.`;
    const notices = readdirSync(folder).filter((candidate) => /^notice/i.test(candidate));
    const parts = [text, ...notices.map((notice) => readFileSync(join(folder, notice), 'utf8'))];
    return `# ${name} ${version}\n\n${parts.map((part) => part.trim()).join('\n\n')}\n`;
  });
  writeFileSync('dist/LICENSES.txt', texts.join('\n'));
}

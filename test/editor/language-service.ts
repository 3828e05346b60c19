import { join } from 'node:path';
import ts from 'typescript';
import { ROOT } from '../support/files.js';

/** Inside the package, so that an import of `gatechain` resolves to dist/ through `exports`, as it does for a user. */
export const pathOf = (name) => join(ROOT, 'test/editor', name).replaceAll('\\', '/');

/** What an editor runs, over files that exist only in memory. */
export function languageServiceFor(files, options = {}) {
  const texts = new Map(Object.entries(files).map(([name, text]) => [pathOf(name), text]));
  const readFile = (path) => texts.get(path) ?? ts.sys.readFile(path);
  return ts.createLanguageService({
    ...ts.sys,
    useCaseSensitiveFileNames: () => ts.sys.useCaseSensitiveFileNames,
    readFile,
    getCompilationSettings: () => ({
      strict: true,
      skipLibCheck: true,
      module: ts.ModuleKind.NodeNext,
      target: ts.ScriptTarget.ES2023,
      types: ['node'],
      ...options,
    }),
    getDefaultLibFileName: ts.getDefaultLibFilePath,
    getScriptFileNames: () => [...texts.keys()],
    getScriptVersion: () => '1',
    getScriptSnapshot: (path) => ts.ScriptSnapshot.fromString(readFile(path) ?? ''),
  });
}

export function errorsIn(service, name) {
  return [...service.getSyntacticDiagnostics(pathOf(name)), ...service.getSemanticDiagnostics(pathOf(name))].map(
    ({ file, start, messageText }) =>
      `${name}:${file.getLineAndCharacterOfPosition(start).line + 1} ${ts.flattenDiagnosticMessageText(messageText, ' ')}`,
  );
}

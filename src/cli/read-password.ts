import { createInterface } from 'node:readline';
import { Writable } from 'node:stream';
import { ParseError } from '../util/parse-error.js';
import { decodeText } from '../util/text-file.js';

const MAX_INPUT_BYTES = 64 * 1024;

/** On a terminal, prompts twice without echo. Otherwise reads standard input, without its final line break. */
export function readPassword(): Promise<string> {
  return process.stdin.isTTY ? prompt() : readInput();
}

async function readInput(): Promise<string> {
  let bytes = Buffer.alloc(0);
  for await (const chunk of process.stdin) {
    bytes = Buffer.concat([bytes, chunk]);
    if (bytes.length > MAX_INPUT_BYTES)
      throw new ParseError('Standard input is far too long for a password.', 'Give one line.');
  }
  return decodeText(bytes, 'Standard input').replace(/\n$/, '');
}

async function prompt(): Promise<string> {
  const noEcho = new Writable({ write: (_chunk, _encoding, done) => done() });
  const terminal = createInterface({ input: process.stdin, output: noEcho, terminal: true, historySize: 0 });
  const lines = terminal[Symbol.asyncIterator]();
  const ask = async (label: string): Promise<string> => {
    process.stderr.write(label);
    const { value, done } = await lines.next();
    process.stderr.write('\n');
    if (done) throw new ParseError('No password was given.', 'Run the command again.');
    return value;
  };
  try {
    const password = await ask('Password: ');
    if (password === (await ask('Again: '))) return password;
    throw new ParseError('The two passwords differ.', 'Run the command again.');
  } finally {
    terminal.close();
  }
}

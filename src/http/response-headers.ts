/** One change to a response's headers. */
export interface HeaderEdit {
  /** `default` sets the header only if the response has none; `set` replaces the application's own value. */
  readonly action: 'default' | 'set' | 'append' | 'remove';
  /** The header's name. */
  readonly name: string;
  /** Empty for `remove`. */
  readonly value: string;
}

/** The part of Node's `ServerResponse` that edits need. */
export interface HeaderTarget {
  hasHeader(name: string): boolean;
  setHeader(name: string, value: string): unknown;
  appendHeader(name: string, value: string): unknown;
  removeHeader(name: string): void;
}

export const NO_EDITS: readonly HeaderEdit[] = [];

export function headerEdit(action: HeaderEdit['action'], name: string, value = ''): HeaderEdit {
  return { action, name, value };
}

export function applyEdits(edits: readonly HeaderEdit[], target: HeaderTarget): void {
  for (const { action, name, value } of edits) {
    if (action === 'remove') target.removeHeader(name);
    else if (action === 'append') target.appendHeader(name, value);
    else if (action === 'set' || !target.hasHeader(name)) target.setHeader(name, value);
  }
}

export function headersRemovedBy(edits: readonly HeaderEdit[]): string[] {
  return edits.filter(({ action }) => action === 'remove').map(({ name }) => name);
}

/** Header lines in order, in the flat form that Node's `writeHead` takes. */
export class HeaderList implements HeaderTarget {
  readonly lines: string[] = [];
  private readonly keys: string[] = [];

  hasHeader(name: string): boolean {
    return this.keys.includes(name.toLowerCase());
  }

  getHeader(name: string): string | undefined {
    return this.lines[this.keys.indexOf(name.toLowerCase()) * 2 + 1];
  }

  setHeader(name: string, value: string): void {
    this.removeHeader(name);
    this.appendHeader(name, value);
  }

  appendHeader(name: string, value: string, key = name.toLowerCase()): void {
    this.keys.push(key);
    this.lines.push(name, value);
  }

  removeHeader(name: string): void {
    const key = name.toLowerCase();
    for (let at = this.keys.indexOf(key); at >= 0; at = this.keys.indexOf(key, at)) {
      this.keys.splice(at, 1);
      this.lines.splice(at * 2, 2);
    }
  }

  /** By lower-case name, with a list where a name has several lines. */
  toRecord(): Record<string, string | string[]> {
    const record = new Map<string, string | string[]>();
    this.keys.forEach((key, index) => {
      const value = this.lines[index * 2 + 1] as string;
      const earlier = record.get(key);
      record.set(key, earlier === undefined ? value : [earlier, value].flat());
    });
    return Object.fromEntries(record);
  }
}

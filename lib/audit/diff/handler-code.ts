import { createHash } from 'node:crypto';
import { readFileSync, realpathSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import { messageOf } from '../../common/errors';
import { handlerFile } from '../../policy/registry';
import { type Load, loadsOf } from './loads';
import { resolveModule } from './resolve';

/** A module, a file of data, or an entry of `package.json`. */
export interface Part {
  readonly digest: string;
  /** Missing for data, which may be secret and is never shown. */
  readonly text?: string;
  readonly path?: string;
}

/** A handler's module and all that it loads. */
export interface Code {
  readonly digest: string;
  /** By path from the policy file. */
  readonly parts: ReadonlyMap<string, Part>;
  /** What could not be followed, a sentence each. */
  readonly gaps: readonly string[];
}

const digestOf = (content: string | Buffer) => createHash('sha256').update(content).digest('hex');

/** Reads the handlers of one policy file, and runs none of them. */
export class HandlerCode {
  private readonly root: string;
  private readonly codes = new Map<string, Code>();
  private readonly loads = new Map<string, Load[]>();

  constructor(policyFile: string) {
    this.root = realpathSync(dirname(resolve(policyFile)));
  }

  of(entry: string): Code {
    const code = this.codes.get(entry) ?? this.follow(entry);
    this.codes.set(entry, code);
    return code;
  }

  private follow(entry: string): Code {
    const parts = new Map<string, Part>();
    const gaps: string[] = [];
    const label = (path: string) => relative(this.root, path);
    const addData = (path: string) => {
      const content = readFileSync(path, 'latin1').replaceAll('\r\n', '\n');
      if (!parts.has(label(path))) parts.set(label(path), { digest: digestOf(content), path });
    };
    const files = new Set([realpathSync(entry)]);
    // Which file each load leads to matters as much as what the files hold.
    const links: string[] = [];
    const take = (load: Load): boolean => {
      if (load.kind === 'unknown') return false;
      const found =
        load.kind === 'module'
          ? resolveModule(load.specifier, load.from)
          : handlerFile(load.path) === load.path && { modules: [], data: [load.path], settings: [] };
      if (!found) return false;
      for (const module of found.modules.map((each) => realpathSync(each)))
        links.push(String([...files.add(module)].indexOf(module)));
      for (const path of found.data) addData(realpathSync(path));
      for (const [name, text] of found.settings) {
        links.push(text);
        parts.set(`package.json: ${name}`, { digest: text, text });
      }
      return true;
    };
    for (const path of files) {
      try {
        if (/\.(json|node|wasm)$/.test(path)) {
          addData(path);
          continue;
        }
        const text = readFileSync(path, 'utf8').replaceAll('\r\n', '\n');
        parts.set(label(path), { digest: digestOf(text), path });
        const loads = this.loads.get(path) ?? loadsOf(text, path);
        this.loads.set(path, loads);
        parts.set(label(path), { digest: digestOf(text), path, text });
        for (const load of loads) if (!take(load)) gaps.push(`${label(path)}:${load.line}: cannot follow ${load.code}`);
      } catch (error) {
        gaps.push(`${label(path)}: cannot follow what it loads: ${messageOf(error)}`);
      }
    }
    return { digest: digestOf(JSON.stringify([[...parts.values()].map((part) => part.digest), links])), parts, gaps };
  }
}

import { lazy, Row, type Lazy, type Plane, type Segment, type Words } from '../../../tensor/src';
import { maskPosition, streamOf } from '../dealer/layout';
import { piecesIn, type Piece, type Stored } from '../graph/piece';
import type { Range } from '../graph/tiling';
import type { Half, LazyShare } from '../share';
import { publicTerms, type Member } from './member';

/** Reads runs of a task's input, whatever its form and however it is cut. */
export class Operand {
  constructor(
    private readonly stored: Stored,
    private readonly own: Member,
  ) {}

  share(range: Range): LazyShare {
    return { value: this.half('value', range), tag: this.half('tag', range) };
  }

  half(half: Half, range: Range): Lazy {
    if (this.stored.form !== 'masked') {
      return this.limbs((limb) => this.joined(range, (piece) => piece.share![half][limb]));
    }
    const [mask, rest] = [this.mask(half, range), publicTerms(this.own, half, [this.opened(range)])];
    return rest.length === 0 ? mask : lazy.sum(this.own.limbs, [[1, mask], ...rest]);
  }

  /** The public part of a masked value, or of a comparison's bits. */
  opened(range: Range): Plane {
    return this.joined(range, (piece) => piece.opened);
  }

  /** This party's share of a masked value's mask. */
  mask(half: Half, range: Range): Lazy {
    return this.limbs((limb) => {
      const stream = streamOf(maskPosition(this.stored.id), half, limb);
      if (half === 'value') return lazy.stream(this.own.seed, stream, range.start);
      return this.joined(range, (piece) => piece.maskTag?.[limb], stream);
    });
  }

  /** A name for a run that never changes, by which a backend may remember it. */
  name(what: string, { start, count }: Range): string {
    return `${this.own.name} ${this.stored.id} ${what} ${start} ${count}`;
  }

  private limbs(plane: (limb: number) => Plane): Lazy {
    return this.own.limbs === 1 ? [plane(0)] : [plane(0), plane(1)];
  }

  /** Where a piece holds nothing, this party's `stream` fills in. */
  private joined({ start, count }: Range, held: (piece: Piece) => Words | undefined, stream?: number): Plane {
    const segments: Segment[] = [];
    for (const piece of piecesIn(this.stored.pieces, start, count)) {
      const [words, first] = [held(piece), Math.max(start, piece.start)];
      if (!words) continue;
      const length = Math.min(start + count, piece.start + piece.count) - first;
      const place = new Row(words, first - piece.start);
      if (length === count) return place;
      segments.push({ start: first - start, count: length, place });
    }
    return lazy.join(segments, stream === undefined ? undefined : { key: this.own.seed, stream, start });
  }
}

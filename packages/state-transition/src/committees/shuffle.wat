;; SHA-256 of a seed and a suffix, and the swaps of a shuffle's round, four lanes at a time. kernel.ts fills the memory.
;;
;; Memory:    0  SHA-256's 64 round constants
;;          256  SHA-256's 8 initial words
;;          512  the message schedule, 64 vectors; the caller sets the first 16, but for number 8
;;         1536  the digests, 8 vectors
;;         1664  for each half of a byte, a vector whose lanes are its bits
;;         2048  the caller's; in a shuffle, one bit for each position in the list, and then the list
(module
  ;; Room for 8 million validators, which costs nothing until it is used. Growing it would detach a buffer, and from
  ;; then on V8 checks for that at every access to any typed array.
  (memory (export "memory") 512)

  ;; Extends the schedule's first 16 words to 64.
  (func $extend
    (local $at i32) (local $early v128) (local $late v128)
    (loop $words
      (local.set $early (v128.load offset=528 (local.get $at)))
      (local.set $late (v128.load offset=736 (local.get $at)))
      (local.get $at)
      (v128.or (i32x4.shr_u (local.get $early) (i32.const 7)) (i32x4.shl (local.get $early) (i32.const 25)))
      (v128.or (i32x4.shr_u (local.get $early) (i32.const 18)) (i32x4.shl (local.get $early) (i32.const 14)))
      v128.xor
      (i32x4.shr_u (local.get $early) (i32.const 3))
      v128.xor
      (v128.or (i32x4.shr_u (local.get $late) (i32.const 17)) (i32x4.shl (local.get $late) (i32.const 15)))
      (v128.or (i32x4.shr_u (local.get $late) (i32.const 19)) (i32x4.shl (local.get $late) (i32.const 13)))
      v128.xor
      (i32x4.shr_u (local.get $late) (i32.const 10))
      v128.xor
      i32x4.add
      (i32x4.add (v128.load offset=512 (local.get $at)) (v128.load offset=656 (local.get $at)))
      i32x4.add
      v128.store offset=768
      (br_if $words (i32.lt_u (local.tee $at (i32.add (local.get $at) (i32.const 16))) (i32.const 768)))))

  ;; SHA-256's 64 steps. The digests are left without their initial words.
  (func $compress
    (local $at i32) (local $sum v128)
    (local $a v128) (local $b v128) (local $c v128) (local $d v128)
    (local $e v128) (local $f v128) (local $g v128) (local $h v128)
    (local.set $a (v128.load32_splat (i32.const 256)))
    (local.set $b (v128.load32_splat (i32.const 260)))
    (local.set $c (v128.load32_splat (i32.const 264)))
    (local.set $d (v128.load32_splat (i32.const 268)))
    (local.set $e (v128.load32_splat (i32.const 272)))
    (local.set $f (v128.load32_splat (i32.const 276)))
    (local.set $g (v128.load32_splat (i32.const 280)))
    (local.set $h (v128.load32_splat (i32.const 284)))
    (loop $steps
      (v128.or (i32x4.shr_u (local.get $e) (i32.const 6)) (i32x4.shl (local.get $e) (i32.const 26)))
      (v128.or (i32x4.shr_u (local.get $e) (i32.const 11)) (i32x4.shl (local.get $e) (i32.const 21)))
      v128.xor
      (v128.or (i32x4.shr_u (local.get $e) (i32.const 25)) (i32x4.shl (local.get $e) (i32.const 7)))
      v128.xor
      (i32x4.add (local.get $h) (v128.bitselect (local.get $f) (local.get $g) (local.get $e)))
      i32x4.add
      (v128.load32_splat (local.get $at))
      (v128.load offset=512 (i32.shl (local.get $at) (i32.const 2)))
      i32x4.add
      i32x4.add
      local.tee $sum
      ;; The new `a` stays on the stack while the others move along.
      (v128.or (i32x4.shr_u (local.get $a) (i32.const 2)) (i32x4.shl (local.get $a) (i32.const 30)))
      (v128.or (i32x4.shr_u (local.get $a) (i32.const 13)) (i32x4.shl (local.get $a) (i32.const 19)))
      v128.xor
      (v128.or (i32x4.shr_u (local.get $a) (i32.const 22)) (i32x4.shl (local.get $a) (i32.const 10)))
      v128.xor
      (v128.bitselect (local.get $c) (local.get $b) (v128.xor (local.get $a) (local.get $b)))
      i32x4.add
      i32x4.add
      (local.set $h (local.get $g))
      (local.set $g (local.get $f))
      (local.set $f (local.get $e))
      (local.set $e (i32x4.add (local.get $d) (local.get $sum)))
      (local.set $d (local.get $c))
      (local.set $c (local.get $b))
      (local.set $b (local.get $a))
      local.set $a
      (br_if $steps (i32.lt_u (local.tee $at (i32.add (local.get $at) (i32.const 4))) (i32.const 256))))
    (v128.store (i32.const 1536) (local.get $a))
    (v128.store (i32.const 1552) (local.get $b))
    (v128.store (i32.const 1568) (local.get $c))
    (v128.store (i32.const 1584) (local.get $d))
    (v128.store (i32.const 1600) (local.get $e))
    (v128.store (i32.const 1616) (local.get $f))
    (v128.store (i32.const 1632) (local.get $g))
    (v128.store (i32.const 1648) (local.get $h)))

  ;; Finishes the four digests and writes them one after another, from $target on.
  (func $emit (param $target i32)
    (local $at i32) (local $place i32) (local $word v128)
    (loop $words
      (v128.load offset=1536 (i32.shl (local.get $at) (i32.const 2)))
      (v128.load32_splat offset=256 (local.get $at))
      i32x4.add
      (v128.const i8x16 3 2 1 0 7 6 5 4 11 10 9 8 15 14 13 12)
      i8x16.swizzle
      local.set $word
      (local.set $place (i32.add (local.get $target) (local.get $at)))
      (v128.store32_lane offset=0 0 (local.get $place) (local.get $word))
      (v128.store32_lane offset=32 1 (local.get $place) (local.get $word))
      (v128.store32_lane offset=64 2 (local.get $place) (local.get $word))
      (v128.store32_lane offset=96 3 (local.get $place) (local.get $word))
      (br_if $words (i32.lt_u (local.tee $at (i32.add (local.get $at) (i32.const 4))) (i32.const 32)))))

  ;; Hashes $count messages, and up to three more. Their four varying bytes lie one after another from $suffixes on.
  (func (export "hashEach") (param $suffixes i32) (param $target i32) (param $count i32)
    (loop $messages
      (i32.const 640)
      (i8x16.swizzle (v128.load (local.get $suffixes)) (v128.const i8x16 3 2 1 0 7 6 5 4 11 10 9 8 15 14 13 12))
      v128.store
      (call $extend)
      (call $compress)
      (call $emit (local.get $target))
      (local.set $suffixes (i32.add (local.get $suffixes) (i32.const 16)))
      (local.set $target (i32.add (local.get $target) (i32.const 128)))
      (br_if $messages (i32.gt_s (local.tee $count (i32.sub (local.get $count) (i32.const 4))) (i32.const 0)))))

  ;; Fills in a round's bits for the buckets of 256 positions from $bucket to $last, and up to three more.
  (func (export "drawBits") (param $round i32) (param $bucket i32) (param $last i32)
    (loop $buckets
      ;; Word 8 of the message is the round and then the bucket's three low bytes, lowest first.
      (i32.const 640)
      (i32x4.add (i32x4.splat (local.get $bucket)) (v128.const i32x4 0 1 2 3))
      (i32x4.splat (local.get $round))
      i8x16.shuffle 2 1 0 16 6 5 4 16 10 9 8 16 14 13 12 16
      v128.store
      (call $extend)
      (call $compress)
      (call $emit (i32.add (i32.const 2048) (i32.shl (local.get $bucket) (i32.const 5))))
      (local.set $bucket (i32.add (local.get $bucket) (i32.const 4)))
      (br_if $buckets (i32.le_u (local.get $bucket) (local.get $last)))))

  ;; Swaps eight pairs for each of $count bytes of bits, from the one at $byte down. $right is the first of its eight.
  (func $swapEights (param $left i32) (param $right i32) (param $byte i32) (param $count i32)
    (local $bits i32) (local $lower v128) (local $upper v128) (local $change v128)
    (loop $bytes
      (local.set $bits (i32.load8_u offset=2048 (local.get $byte)))
      (local.set $lower (v128.load offset=0 (local.get $left)))
      (local.set $upper (v128.load offset=16 (local.get $right)))
      (i8x16.shuffle 12 13 14 15 8 9 10 11 4 5 6 7 0 1 2 3 (local.get $lower) (local.get $lower))
      (v128.xor (local.get $upper))
      (local.set $change (v128.and (v128.load offset=1664 (i32.and (local.get $bits) (i32.const 240)))))
      (v128.store offset=16 (local.get $right) (v128.xor (local.get $upper) (local.get $change)))
      (local.set $change (i8x16.shuffle 12 13 14 15 8 9 10 11 4 5 6 7 0 1 2 3 (local.get $change) (local.get $change)))
      (v128.store offset=0 (local.get $left) (v128.xor (local.get $lower) (local.get $change)))

      (local.set $lower (v128.load offset=16 (local.get $left)))
      (local.set $upper (v128.load offset=0 (local.get $right)))
      (i8x16.shuffle 12 13 14 15 8 9 10 11 4 5 6 7 0 1 2 3 (local.get $lower) (local.get $lower))
      (v128.xor (local.get $upper))
      (local.set $change (v128.and (v128.load offset=1664 (i32.and (i32.shl (local.get $bits) (i32.const 4)) (i32.const 240)))))
      (v128.store offset=0 (local.get $right) (v128.xor (local.get $upper) (local.get $change)))
      (local.set $change (i8x16.shuffle 12 13 14 15 8 9 10 11 4 5 6 7 0 1 2 3 (local.get $change) (local.get $change)))
      (v128.store offset=16 (local.get $left) (v128.xor (local.get $lower) (local.get $change)))

      (local.set $left (i32.add (local.get $left) (i32.const 32)))
      (local.set $right (i32.sub (local.get $right) (i32.const 32)))
      (local.set $byte (i32.sub (local.get $byte) (i32.const 1)))
      (br_if $bytes (local.tee $count (i32.sub (local.get $count) (i32.const 1))))))

  ;; Walks inwards from $low and $high, and swaps each pair whose higher position has its bit set.
  (func (export "swapMirrored") (param $list i32) (param $low i32) (param $high i32)
    (local $byte i32) (local $left i32) (local $right i32) (local $item i32) (local $eights i32)
    (loop $pairs
      (if (i32.ge_s (local.get $low) (local.get $high)) (then (return)))
      (local.set $byte (i32.shr_u (local.get $high) (i32.const 3)))
      (local.set $left (i32.add (local.get $list) (i32.shl (local.get $low) (i32.const 2))))
      (local.set $right (i32.add (local.get $list) (i32.shl (local.get $high) (i32.const 2))))

      ;; Eight pairs at once, where their bits make up a byte and the two sides do not meet.
      (local.set $eights (i32.shr_u (i32.add (i32.sub (local.get $high) (local.get $low)) (i32.const 1)) (i32.const 4)))
      (i32.eq (i32.and (local.get $high) (i32.const 7)) (i32.const 7))
      (i32.gt_u (local.get $eights) (i32.const 0))
      (if (i32.and)
        (then
          (call $swapEights
            (local.get $left) (i32.sub (local.get $right) (i32.const 28)) (local.get $byte) (local.get $eights))
          (local.set $low (i32.add (local.get $low) (i32.shl (local.get $eights) (i32.const 3))))
          (local.set $high (i32.sub (local.get $high) (i32.shl (local.get $eights) (i32.const 3))))
          (br $pairs)))

      (i32.shr_u (i32.load8_u offset=2048 (local.get $byte)) (i32.and (local.get $high) (i32.const 7)))
      (if (i32.and (i32.const 1))
        (then
          (local.set $item (i32.load (local.get $left)))
          (i32.store (local.get $left) (i32.load (local.get $right)))
          (i32.store (local.get $right) (local.get $item))))
      (local.set $low (i32.add (local.get $low) (i32.const 1)))
      (local.set $high (i32.sub (local.get $high) (i32.const 1)))
      (br $pairs))))

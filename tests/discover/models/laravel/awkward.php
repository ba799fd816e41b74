<?php
// Laravel models whose listeners delete fewer rows than they seem to.

namespace App\Models;

use Illuminate\Database\Capsule\Manager as DB;
use Illuminate\Database\Eloquent\Model;
use Illuminate\Database\Eloquent\SoftDeletes;

abstract class Record extends Model
{
    public $timestamps = false;
    protected $guarded = [];
}

class Tag extends Record {}

class Like extends Record
{
    public function scopeSpam($query) { $query->where('name', 'spam'); }
}

class Note extends Record
{
    use SoftDeletes;
}

class Flag extends Record
{
    public function delete() { return $this->update(['name' => 'gone']); }
}

class Lock extends Record
{
    protected static function booted() { static::deleting(fn ($lock) => $lock->name !== 'held'); }
}

abstract class Owner extends Record
{
    public function likes() { return $this->morphMany(Like::class, 'subject'); }
}

class Mover extends Owner
{
    protected static function booted()
    {
        static::deleting(function ($owner) {
            $owner->likes()->where('name', 'held')->update(['subject_id' => 2]);
            $owner->likes()->delete();
        });
    }
}

class Narrower extends Owner
{
    public function spam() { return $this->likes()->where('name', 'spam'); }
    protected static function booted() { static::deleting(fn ($owner) => $owner->spam()->delete()); }
}

class Scoper extends Owner
{
    public function spam() { return $this->likes()->spam(); }
    protected static function booted() { static::deleting(fn ($owner) => $owner->spam()->delete()); }
}

// This one does delete all of its likes.
class Overrider extends Owner
{
    public function delete() { $this->dropLikes(); return parent::delete(); }
    private function dropLikes() { $this->likes()->delete(); }
}

class Latest extends Record
{
    public function like() { return $this->morphOne(Like::class, 'subject')->latest('id'); }
    protected static function booted() { static::deleting(fn ($owner) => $owner->like->delete()); }
}

class Local extends Record
{
    public function likes() { return $this->morphMany(Like::class, 'subject')->where('name', $this->name); }
    protected static function booted() { static::deleting(fn ($owner) => $owner->likes()->delete()); }
}

class Signed extends Record
{
    public function likes() { return $this->morphMany(Like::class, 'subject')->where('name', $this->getKeyName() . $_SERVER['API_TOKEN']); }
    protected static function booted() { static::deleting(fn ($owner) => $owner->likes()->delete()); }
}

class Post extends Record
{
    public function notes() { return $this->morphMany(Note::class, 'subject'); }
    public function flags() { return $this->morphMany(Flag::class, 'subject'); }
    public function locks() { return $this->morphMany(Lock::class, 'subject'); }
    public function tags() { return $this->morphToMany(Tag::class, 'subject', 'purchases'); }

    public function refunds() { $this->withdraw(); return $this->morphMany(Like::class, 'subject'); }
    public function coupons() { $this->getOrIssueCoupon(); return $this->morphMany(Like::class, 'subject'); }
    private function withdraw() { touch('called'); }
    private function getOrIssueCoupon() { touch('called'); }

    protected static function booted()
    {
        static::deleting(function ($post) {
            $post->notes->each->forceDelete();
            $post->flags->each->delete();
            $post->locks->each->delete();
        });
    }
}

function migrate()
{
    foreach (['tags', 'movers', 'narrowers', 'scopers', 'overriders', 'latests', 'locals', 'signeds', 'posts'] as $name) {
        DB::schema()->create($name, fn ($table) => [$table->id(), $table->string('name')->nullable()]);
    }
    foreach (['likes', 'notes', 'flags', 'locks'] as $name) {
        DB::schema()->create($name, fn ($table) => [$table->id(), $table->morphs('subject'), $table->string('name')->nullable(), $table->softDeletes()]);
    }
    DB::schema()->create('purchases', fn ($table) => [$table->id(), $table->morphs('subject'), $table->foreignId('tag_id'), $table->decimal('amount')]);
}

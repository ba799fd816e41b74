<?php
// The models of a Laravel application, its schema and rows, and the deletes that the test compares.

namespace App\Models;

use Illuminate\Database\Capsule\Manager as DB;
use Illuminate\Database\Eloquent\Model;
use Illuminate\Database\Eloquent\Relations\{MorphMany, Relation};
use Illuminate\Database\Eloquent\SoftDeletes;

abstract class Record extends Model
{
    public $timestamps = false;
    protected $guarded = [];
}

class User extends Model {}
class Tag extends Record {}
class Vote extends Record {}
class Draft extends Record {}

class Comment extends Record
{
    protected $table = 'remarks';
    protected $touches = ['user'];

    public function commentable() { return $this->morphTo(); }
    public function user() { return $this->belongsTo(User::class); }
    public function votes() { return $this->hasMany(Vote::class); }
    public function drafts() { return $this->hasMany(Draft::class); }
    public function likes() { return $this->morphMany(Like::class, 'likeable'); }

    protected static function booted()
    {
        static::deleting(function (Comment $comment) {
            $comment->votes()->delete();
            $comment->likes()->delete();
            foreach ($comment->drafts as $draft) {
                $draft->delete();
            }
        });
    }
}

class Like extends Record
{
    public function likeable() { return $this->morphTo(); }
}

class Reaction extends Record
{
    public function subject() { return $this->morphTo(); }
}

class Note extends Model
{
    use SoftDeletes;

    public function notable() { return $this->morphTo(); }
}

class Image extends Record
{
    public function owner() { return $this->morphTo('owner', 'kind', 'ref'); }
}

class Payment extends Record
{
    public function payable() { return $this->morphTo(); }
}

trait HasComments
{
    public function comments(): MorphMany
    {
        return $this->morphMany(Comment::class, 'commentable')->latest('id');
    }
}

class PostObserver
{
    public function deleting(Post $post)
    {
        $post->comments->each->delete();
        $post->notes()->delete();
        $post->tags()->detach();
        $post->covers()->delete();
    }
}

class Post extends Record
{
    use HasComments;

    protected $table = 'wp_entries';

    public function notes() { return $this->morphMany(Note::class, 'notable'); }
    public function tags() { return $this->morphToMany(Tag::class, 'taggable'); }
    public function payments() { return $this->morphMany(Payment::class, 'payable'); }
    public function covers() { return $this->morphMany(Image::class, 'owner', 'kind', 'ref')->where('role', 'cover'); }

    protected static function booted()
    {
        static::observe(PostObserver::class);
    }
}

class Article extends Post {}

class Photo extends Record
{
    public $incrementing = false;
    protected $primaryKey = 'uuid';
    protected $keyType = 'string';

    public function images() { return $this->morphMany(Image::class, 'owner', 'kind', 'ref'); }

    protected static function booted()
    {
        static::deleted(fn ($photo) => $photo->images()->delete());
    }
}

// Its comments go when it is trashed.
class Topic extends Record
{
    use HasComments, SoftDeletes;

    protected static function booted()
    {
        static::deleting(fn ($topic) => $topic->comments()->each(fn ($comment) => $comment->delete()));
    }
}

// Its comments stay while it is trashed.
class Page extends Record
{
    use HasComments, SoftDeletes;

    protected static function booted()
    {
        static::deleting(function ($page) {
            if ($page->isForceDeleting()) {
                $page->comments()->get()->each->delete();
            }
        });
    }
}

class Invoice extends Record
{
    use HasComments;

    protected static function booted()
    {
        static::deleting(function ($invoice) {
            if ($invoice->id > 100) {
                $invoice->comments()->delete();
            }
        });
    }

    public function purge() { touch('called'); }
    public function logged() { touch('called'); return $this->morphMany(Like::class, 'likeable'); }
    public function liked() { return $this->morphMany(Like::class, 'likeable')->create(); }
}

class Eager extends Record
{
    protected static function booted()
    {
        DB::statement("CREATE TABLE s3cret ()");
    }
}

class Report extends Record
{
    use HasComments;

    protected $connection = 'reports';
}

Relation::morphMap(['post' => Post::class, 'photo' => Photo::class]);

function migrate()
{
    $plain = fn ($table) => null;
    $tables = [
        'wp_entries' => $plain, 'invoices' => $plain, 'tags' => $plain, 'videos' => $plain,
        'users' => fn ($table) => $table->timestamps(),
        'topics' => fn ($table) => $table->softDeletes(),
        'pages' => fn ($table) => $table->softDeletes(),
        'remarks' => fn ($table) => [$table->morphs('commentable'), $table->foreignId('user_id')->constrained()],
        'votes' => fn ($table) => $table->foreignId('comment_id')->constrained('remarks'),
        'drafts' => fn ($table) => $table->foreignId('comment_id'),
        'likes' => fn ($table) => $table->morphs('likeable'),
        'reactions' => fn ($table) => [$table->morphs('subject'), $table->string('emoji')],
        'notes' => fn ($table) => [$table->morphs('notable'), $table->softDeletes(), $table->timestamps()],
        'images' => fn ($table) => [$table->string('kind'), $table->string('ref'), $table->string('role')],
        'payments' => fn ($table) => [$table->morphs('payable'), $table->decimal('amount')],
        'taggables' => fn ($table) => [$table->morphs('taggable'), $table->foreignId('tag_id')->constrained()],
    ];
    foreach ($tables as $name => $columns) {
        DB::schema()->create($name, fn ($table) => [$table->id(), $columns($table)]);
    }
    DB::schema()->create('photos', fn ($table) => $table->uuid('uuid')->primary());
}

function fill()
{
    $tag = Tag::create();
    $classes = [Post::class, Post::class, Article::class, Topic::class, Topic::class, Page::class, Page::class, Invoice::class];
    foreach ($classes as $class) {
        $subject = $class::create();
        $comment = $subject->comments()->create(['user_id' => User::create()->id]);
        [$comment->votes()->create(), $comment->drafts()->create(), $comment->likes()->create()];
        if ($subject instanceof Post) {
            $subject->notes()->create();
            $subject->tags()->attach($tag);
            $subject->payments()->create(['amount' => 5]);
            $subject->covers()->createMany([['role' => 'cover'], ['role' => 'scan']]);
        }
    }
    foreach (['a', 'b'] as $digit) {
        Photo::create(['uuid' => str_repeat($digit, 32)]);
    }
    Photo::all()->each(fn ($photo) => $photo->images()->create(['role' => 'scan']));
}

function delete()
{
    foreach ([Post::find(1), Article::find(3), Photo::orderBy('uuid')->first(), Topic::find(1), Page::find(1), Invoice::find(1)] as $model) {
        $model->delete();
    }
    Page::find(2)->forceDelete();
}
